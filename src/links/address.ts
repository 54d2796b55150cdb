import { domainToASCII } from 'node:url'

export type AddressProblem = 'email.missing' | 'email.lineBreak' | 'email.several' | 'email.invalid'

const LOCAL_PART = /^[\p{L}\p{M}\p{N}#$&'*+/=?^_`{|}~-]+(\.[\p{L}\p{M}\p{N}#$&'*+/=?^_`{|}~-]+)*$/u
const DOMAIN = /^([a-z0-9]([a-z0-9-]{0,61}[a-z0-9])?\.)+[a-z][a-z0-9-]{0,61}[a-z0-9]$/

/**
 * One plain address, with its domain in lower-case ASCII. `%` and `!` are refused, because some
 * servers relay by them, which would get past an `allowRecipient` that looks at the domain.
 */
export function parseAddress(typed: unknown): { address: string } | { problem: AddressProblem } {
  if (Array.isArray(typed)) return { problem: 'email.several' }
  const text = typeof typed === 'string' ? typed.trim().normalize('NFC') : ''
  if (text === '') return { problem: 'email.missing' }
  if (/[\r\n\u0085\u2028\u2029]/.test(text)) return { problem: 'email.lineBreak' }
  const parts = text.split('@')
  if (parts.length > 2 && /[\s,;]/.test(text)) return { problem: 'email.several' }
  const [local = '', typedDomain = ''] = parts
  const domain = /^[\p{L}\p{M}\p{N}.-]+$/u.test(typedDomain) ? domainToASCII(typedDomain) : ''
  const address = `${local}@${domain}`
  const valid =
    parts.length === 2 &&
    local.length <= 64 &&
    address.length <= 254 &&
    LOCAL_PART.test(local) &&
    DOMAIN.test(domain)
  return valid ? { address } : { problem: 'email.invalid' }
}
