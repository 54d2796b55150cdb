import type { Json } from '../base/json.js'
import { Failure, messageOf } from './failure.js'

/** Browsers drop tabs and line breaks from URLs and read `\` as `/`, which could turn a path into `//host`. */
function toUrl(text: string): string | null {
  if (/[\p{Cc}\\]/u.test(text) || !/^(\/(?!\/)|https?:\/\/[^/])/i.test(text)) return null
  if (!URL.canParse(text, 'http://localhost')) return null
  // The URL is percent-encoded, so that it can stand in a Location header.
  if (/^[!-~]+$/.test(text)) return text
  return text.startsWith('/')
    ? text.toWellFormed().replace(/[^!-~]+/gu, encodeURIComponent)
    : new URL(text).href
}

/** Sorts a job's return value into a URL to redirect to, or data to show. */
export function toResult(value: unknown, maxBytes: number): { url: string | null; data: Json } {
  if (value === undefined || value === null) return { url: null, data: null }
  let json: string | undefined
  try {
    json = JSON.stringify(value)
  } catch (cause) {
    throw new Failure('mistake', `The job's result is not JSON: ${messageOf(cause).split('\n')[0]}`, {
      cause,
    })
  }
  if (json === undefined || value instanceof Map || value instanceof Set) {
    throw new Failure(
      'mistake',
      `The job's result is a ${(value as object).constructor.name}, which JSON cannot carry.`,
    )
  }
  if (Buffer.byteLength(json) > maxBytes) {
    throw new Failure(
      'mistake',
      `The job's result is over \`limits.resultBytes\` (${maxBytes}). Write it to an \`output\` instead.`,
    )
  }
  const data: Json = JSON.parse(json)
  const url = typeof data === 'string' ? toUrl(data) : null
  return { url, data: url === null ? data : null }
}
