import { createCipheriv, createDecipheriv, hkdfSync, randomBytes } from 'node:crypto'
import type { User } from '../jobs/form.js'
import { stretch } from './password.js'

// docs/security.md describes this format. Links that were mailed must open in every later release.

const FORMAT = 1
/** A token that allows less than an older kind has a kind of its own, which older releases refuse. */
const KINDS = { link: 1, grant: 2, ticket: 3, user: 4, signIn: 5, viewTicket: 6, member: 7 } as const
const HEADER = 2
const IV = 12
const TAG = 16
const ID = 16
const SALT = 16
const DEADLINE = 8
/** Both are whole numbers of base64 groups, so a token has exactly one spelling. */
export const LINK_LENGTH: number = ((HEADER + IV + ID + SALT + TAG + TAG) / 3) * 4
export const GRANT_LENGTH: number = ((HEADER + IV + ID + DEADLINE + TAG) / 3) * 4

type Kind = keyof typeof KINDS
/** These have the same body, and the kind keeps one from serving as another. */
type GrantKind = 'grant' | 'ticket' | 'viewTicket' | 'signIn'

/** A link that our secret has opened, but no password yet. */
export interface Link {
  runId: string
  /** Tells this link from others to the same run. */
  name: string
  /** Takes about half a second, and 128 MB. */
  opensWith(password: string, before?: () => Promise<void>): Promise<boolean>
}

export interface TicketHolder {
  user: User
  /** It is left out where there are no groups, and `null` for a user who is in none. */
  group?: string | null
}

function deriveKey(secret: string, salt: Buffer, purpose: string): Buffer {
  return Buffer.from(hkdfSync('sha256', secret, salt, `fastify-waiter ${FORMAT} ${purpose}`, 32))
}

function encrypt(key: Buffer, iv: Buffer, plain: Buffer, associated: Buffer): Buffer {
  const cipher = createCipheriv('aes-256-gcm', key, iv).setAAD(associated)
  return Buffer.concat([cipher.update(plain), cipher.final(), cipher.getAuthTag()])
}

function decrypt(key: Buffer, iv: Buffer, sealed: Buffer, associated: Buffer): Buffer | null {
  const decipher = createDecipheriv('aes-256-gcm', key, iv, { authTagLength: TAG })
  decipher.setAAD(associated).setAuthTag(sealed.subarray(-TAG))
  try {
    return Buffer.concat([decipher.update(sealed.subarray(0, -TAG)), decipher.final()])
  } catch {
    return null
  }
}

/** The inner key seals one message only, so its IV can be fixed. */
const INNER_IV = Buffer.alloc(IV)
const NOTHING = Buffer.alloc(0)

/** Seals and opens links, download grants and access tickets. The first secret seals; all open. */
export class Tokens {
  readonly #secrets: { secret: string; key: Buffer }[]

  constructor(secrets: string[]) {
    this.#secrets = secrets.map((secret) => ({ secret, key: deriveKey(secret, NOTHING, 'token') }))
  }

  async sealLink(runId: string, password: string): Promise<string> {
    const id = Buffer.from(runId, 'hex')
    const salt = randomBytes(SALT)
    const innerKey = deriveKey(this.#current.secret, await stretch(password, salt), 'password')
    return this.#seal('link', Buffer.concat([id, salt, encrypt(innerKey, INNER_IV, NOTHING, id)]))
  }

  /** Costs no scrypt work, so forged links are cheap to refuse. */
  openLink(token: string): Link | null {
    const opened = this.#open('link', token, LINK_LENGTH)
    if (!opened) return null
    const id = opened.plain.subarray(0, ID)
    const salt = opened.plain.subarray(ID, ID + SALT)
    return {
      runId: id.toString('hex'),
      name: salt.toString('hex'),
      async opensWith(password, before) {
        const innerKey = deriveKey(opened.secret, await stretch(password, salt, before), 'password')
        return decrypt(innerKey, INNER_IV, opened.plain.subarray(ID + SALT), id) !== null
      },
    }
  }

  sealGrant(runId: string, until: number, kind: GrantKind = 'grant'): string {
    const deadline = Buffer.alloc(DEADLINE)
    deadline.writeBigUInt64BE(BigInt(until))
    return this.#seal(kind, Buffer.concat([Buffer.from(runId, 'hex'), deadline]))
  }

  openGrant(token: string, kind: GrantKind = 'grant'): { runId: string; until: number } | null {
    const plain = this.#open(kind, token, GRANT_LENGTH)?.plain
    return plain ? { runId: plain.toString('hex', 0, ID), until: Number(plain.readBigUInt64BE(ID)) } : null
  }

  /** A ticket for the socket of all of a user's runs. The user must be plain JSON. */
  sealUserTicket(holder: TicketHolder, until: number): string {
    const kind = holder.group === undefined ? 'user' : 'member'
    return this.#seal(kind, Buffer.from(JSON.stringify({ ...holder, until })))
  }

  /** Returns `null` if the ticket is damaged or has expired. */
  openUserTicket(token: string): TicketHolder | null {
    const open = (kind: Kind): Buffer | undefined => this.#open(kind, token, token.length)?.plain
    const plain = token.length >= GRANT_LENGTH ? (open('user') ?? open('member')) : undefined
    const { until, ...holder } = JSON.parse(plain?.toString() ?? '{}')
    return until > Date.now() ? holder : null
  }

  get #current(): { secret: string; key: Buffer } {
    return this.#secrets[0] as { secret: string; key: Buffer }
  }

  #seal(kind: Kind, plain: Buffer): string {
    const header = Buffer.from([FORMAT, KINDS[kind]])
    for (;;) {
      const iv = randomBytes(IV)
      const token = Buffer.concat([header, iv, encrypt(this.#current.key, iv, plain, header)]).toString(
        'base64url',
      )
      // Mail clients take a last dash or underscore for punctuation, and leave it out of the link.
      if (!/[-_]$/.test(token)) return token
    }
  }

  #open(kind: Kind, token: string, length: number): { secret: string; plain: Buffer } | null {
    if (token.length !== length || !/^[\w-]+$/.test(token)) return null
    const bytes = Buffer.from(token, 'base64url')
    if (bytes[0] !== FORMAT || bytes[1] !== KINDS[kind]) return null
    for (const { secret, key } of this.#secrets) {
      const plain = decrypt(
        key,
        bytes.subarray(HEADER, HEADER + IV),
        bytes.subarray(HEADER + IV),
        bytes.subarray(0, HEADER),
      )
      if (plain) return { secret, plain }
    }
    return null
  }
}
