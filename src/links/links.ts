import {
  InvalidEmailError,
  InvalidOptionsError,
  LimitError,
  RunNotFoundError,
  RunStateError,
  UnavailableError,
} from '../base/errors.js'
import type { User } from '../jobs/form.js'
import type { Connection } from '../redis/connection.js'
import { move } from '../runs/record/moves.js'
import { isKept, type MailRequest, type Run } from '../runs/record/run.js'
import { hasEnded } from '../runs/record/snapshot.js'
import type { Runs } from '../runs/runs.js'
import type { Limits } from '../runs/settings.js'
import { english } from '../texts/english.js'
import { type AddressProblem, parseAddress } from './address.js'
import { Allowance, newUseId } from './allowance.js'
import { normalize, PASSWORD_LENGTH } from './password.js'
import type { MailSettings } from './settings.js'
import { type Link, Tokens } from './token.js'

const SENDER_WINDOW_MS = 3_600_000
const TRIES_WINDOW_MS = 15 * 60_000

type Problem = AddressProblem | 'email.notAllowed' | 'password.short' | 'password.long'

/** An `InvalidEmailError` that knows its texts' keys, so that a form can show them translated. */
export class MailFormError extends InvalidEmailError {
  constructor(readonly problems: { email?: Problem; password?: Problem }) {
    super(Object.entries(problems).map(([field, key]) => ({ field, message: english[key] })))
    this.name = 'InvalidEmailError'
  }
}

/** The address and the password are the user's input, and are not checked yet. */
export interface WantedMail {
  to: unknown
  password: unknown
  signIn?: boolean | undefined
  unsubscribeUrl?: string | undefined
}

/** Who is asking for a mail. */
export interface Requester {
  user: User | null
  /** What `limits.mailsPerSender` counts by, or `null` for the host's own code. */
  sender: string | null
  locale: string
  /** Requests with the same id count as one mail. */
  requestId?: string | undefined
  /** Names one showing of a form. However often that is sent with the same content, it starts one run. */
  submission?: string | undefined
}

/** One name for a user's requests and for runs enqueued for them, so that both count together. */
export function userSender(id: string | number): string {
  return `user ${id}`
}

function isMailable(run: Run, now: number): boolean {
  const keepHasPassed = hasEnded(run.phase) && !isKept(run, now)
  return run.phase !== 'cancelled' && run.revision !== '' && !keepHasPassed
}

/** Asking for emailed links, and opening them. */
export class Links {
  readonly tokens: Tokens
  readonly #mails: Allowance
  readonly #tries: Allowance

  constructor(
    private readonly runs: Runs,
    private readonly redis: Connection,
    private readonly limits: Limits,
    readonly mail: MailSettings | undefined,
    secrets: string[],
  ) {
    this.tokens = new Tokens(secrets)
    this.#mails = new Allowance(redis, 'mailsPerSender', limits.mailsPerSender, SENDER_WINDOW_MS)
    this.#tries = new Allowance(redis, 'passwordTries', limits.passwordTries, TRIES_WINDOW_MS)
  }

  /** Checks what was typed, seals the link, and has `store` put it on the run. The password goes no further than this. */
  async request<T>(
    runId: string,
    typed: WantedMail,
    requester: Requester,
    store: (mail: MailRequest) => Promise<T>,
  ): Promise<T> {
    const { mail } = this
    if (!mail) throw new InvalidOptionsError('`email` needs the `mail` option: { from, transport }.')
    const problems: MailFormError['problems'] = {}
    const parsed = parseAddress(typed.to)
    if ('problem' in parsed) problems.email = parsed.problem
    else if (mail.allowRecipient && !(await mail.allowRecipient(parsed.address, requester.user)))
      problems.email = 'email.notAllowed'
    const password = typeof typed.password === 'string' ? typed.password : ''
    const { length } = [...normalize(password)]
    if (length < PASSWORD_LENGTH.min && !typed.signIn) problems.password = 'password.short'
    if (length > PASSWORD_LENGTH.max) problems.password = 'password.long'
    if ('problem' in parsed || problems.email || problems.password) throw new MailFormError(problems)

    const id = newUseId()
    const use = requester.requestId ?? id
    const counter = requester.sender === null ? null : this.runs.keys.counter('mails', requester.sender)
    this.redis.throwIfDown()
    try {
      if (counter) await this.#mails.take(counter, use)
      // A sign-in link needs no deadline of its own, because it is good for as long as the run's result is kept.
      const token = typed.signIn
        ? this.tokens.sealGrant(runId, 0, 'signIn')
        : await this.tokens.sealLink(runId, password)
      const extras = { signIn: typed.signIn || undefined, unsubscribeUrl: typed.unsubscribeUrl }
      return await store({
        id,
        to: parsed.address,
        token,
        locale: requester.locale,
        status: 'requested',
        ...extras,
      })
    } catch (error) {
      // Trying again through an outage of ours must not use up the sender's mails.
      if (counter && error instanceof UnavailableError) this.#mails.giveBack(counter, use).catch(() => {})
      throw error
    }
  }

  hasRoom(run: Run): boolean {
    return (
      this.mail !== undefined &&
      isMailable(run, this.runs.clock()) &&
      run.mails.length < this.limits.mailsPerRun
    )
  }

  /** Throws unless another mail may be asked for. */
  checkRoom(run: Run): void {
    if (!isMailable(run, this.runs.clock())) throw new RunStateError('This run has nothing to mail any more.')
    if (!this.hasRoom(run)) throw new LimitError('mailsPerRun', SENDER_WINDOW_MS / 1000)
  }

  /**
   * Adds a mail to a stored run. It is the same compare-and-set as the run's end, so whichever of the
   * two comes second sees the other, and queues the mail.
   */
  add(found: Run, mail: MailRequest, onlyIf?: (run: Run) => boolean): Promise<Run> {
    const { runs } = this
    return this.redis.promptly(async () => {
      if (hasEnded(found.phase)) await runs.lines.open(found)
      const run = await runs.change(found, (current) => {
        if (current.mails.some(({ id }) => id === mail.id) || onlyIf?.(current) === false) return null
        this.checkRoom(current)
        return move(current, 'addMail', { mails: [...current.mails, mail] })
      })
      if (!run) throw new RunNotFoundError()
      return run
    })
  }

  /** Whether the password is right. A try is counted before it is made, so that a burst gets no extra ones. */
  async unlock(link: Link, password: string): Promise<boolean> {
    const key = this.runs.keys.counter('tries', link.name)
    const use = newUseId()
    const right = await link.opensWith(password, () => this.#tries.take(key, use))
    if (right) await this.redis.promptly(() => this.#tries.giveBack(key, use))
    return right
  }
}
