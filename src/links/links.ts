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
import { digest } from '../runs/keys.js'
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
export const TRIES_WINDOW_MS: number = 15 * 60_000
/** Within this time, asking for the same mail again counts as a double click, even if the first has been sent. */
const REPEAT_MS = 60_000

type Problem = AddressProblem | 'email.notAllowed' | 'password.short' | 'password.long'

export type MailProblems = { email?: Problem; password?: Problem }

/** An `InvalidEmailError` that knows its texts' keys, so that a form can show them translated. */
export class MailFormError extends InvalidEmailError {
  constructor(readonly problems: MailProblems) {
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
  /** Names the person at the browser, who alone is shown the whole address. It is asked for only if there is a mail. */
  typist?: (() => string) | undefined
  /** Throws unless this person may have a password link to the run that their request starts or joins. */
  checkMayMail?(run: Run, state: 'new' | 'existing'): Promise<void>
  /** Requests with the same id count as one mail. */
  requestId?: string | undefined
  /** Names one showing of a form. However often that is sent with the same content, it starts one run. */
  submission?: string | undefined
}

/** One name for a user's requests and for runs enqueued for them, so that both count together. */
export function userSender(id: string | number): string {
  return `user ${id}`
}

/** The spaces around a password do not count, because they come along unseen when it is pasted. */
function passwordOf({ password }: WantedMail): string {
  return typeof password === 'string' ? password.trim() : ''
}

/** Whether the mail can still be withdrawn, which it cannot while a worker is handing it to the mail server. */
export function isUnsent({ status, isDelayed }: MailRequest): boolean {
  return status === 'requested' || (status === 'sending' && Boolean(isDelayed))
}

function isMailable(run: Run, now: number): boolean {
  const keepHasPassed = hasEnded(run.phase) && !isKept(run, now)
  const isOnlyInStore = run.revision === ''
  return run.phase !== 'cancelled' && !isOnlyInStore && !keepHasPassed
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

  async problemsWith(typed: WantedMail, user: User | null): Promise<MailProblems> {
    const problems: MailProblems = {}
    const parsed = parseAddress(typed.to)
    if ('problem' in parsed) problems.email = parsed.problem
    else if (this.mail?.allowRecipient && !(await this.mail.allowRecipient(parsed.address, user)))
      problems.email = 'email.notAllowed'
    const { length } = [...normalize(passwordOf(typed))]
    if (length < PASSWORD_LENGTH.min && !typed.signIn) problems.password = 'password.short'
    if (length > PASSWORD_LENGTH.max) problems.password = 'password.long'
    return problems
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
    const problems = await this.problemsWith(typed, requester.user)
    if (problems.email || problems.password) throw new MailFormError(problems)

    const id = newUseId()
    const use = requester.requestId ?? id
    const counter = requester.sender === null ? null : this.runs.keys.counter('mails', requester.sender)
    this.redis.throwIfDown()
    try {
      if (counter) await this.#mails.take(counter, use)
      // A sign-in link needs no deadline of its own, because it is good for as long as the run's result is kept.
      const token = typed.signIn
        ? this.tokens.sealGrant(runId, 0, 'signIn')
        : await this.tokens.sealLink(runId, passwordOf(typed))
      return await store({
        id,
        to: (parseAddress(typed.to) as { address: string }).address,
        token,
        locale: requester.locale,
        status: 'requested',
        requestedAt: this.runs.clock(),
        typist: requester.typist?.(),
        signIn: typed.signIn || undefined,
        needsAccount: mail.needsAccount || undefined,
        unsubscribeUrl: typed.unsubscribeUrl,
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

  hasMailTo(run: Run, typed: WantedMail): boolean {
    const parsed = parseAddress(typed.to)
    return 'address' in parsed && run.mails.some(({ to }) => to === parsed.address)
  }

  /** Throws unless another mail may be asked for. */
  checkRoom(run: Run): void {
    if (!isMailable(run, this.runs.clock())) throw new RunStateError('This run has nothing to mail any more.')
    if (!this.hasRoom(run)) throw new LimitError('mailsPerRun', SENDER_WINDOW_MS / 1000)
  }

  /** Asks for a mail about a stored run. A repeat, as after a double click, adds nothing and counts as one of the sender's mails. */
  requestFor(found: Run, typed: WantedMail, requester: Requester): Promise<Run> {
    const requestId = digest(`${found.id} ${typed.to} ${Math.floor(this.runs.clock() / REPEAT_MS)}`)
    return this.request(found.id, typed, { ...requester, requestId }, (mail) =>
      this.addOnce(found, mail, typed),
    )
  }

  /** Adds the mail unless the run has the same one. Without `typed`, any mail to that address counts as the same. */
  async addOnce(found: Run, mail: MailRequest, typed: WantedMail | null): Promise<Run> {
    for (let run = found; ; ) {
      for (const other of run.mails.filter(({ to }) => to === mail.to))
        if (other.id === mail.id || !typed || (await this.#repeats(other, typed))) return run
      const known = new Set(run.mails.map(({ id }) => id))
      run = await this.#add(run, mail, (current) => current.mails.every(({ id }) => known.has(id)))
    }
  }

  async #repeats(
    { status, requestedAt = 0, signIn, token }: MailRequest,
    typed: WantedMail,
  ): Promise<boolean> {
    const isRecent = this.runs.clock() - requestedAt < REPEAT_MS
    if ((status === 'sent' || status === 'failed') && !isRecent) return false
    return Boolean(typed.signIn ? signIn : await this.tokens.openLink(token)?.opensWith(passwordOf(typed)))
  }

  /** This is the same compare-and-set as the run's end, so whichever of the two comes second sees the other, and queues the mail. */
  #add(found: Run, mail: MailRequest, onlyIf: (run: Run) => boolean): Promise<Run> {
    const { runs } = this
    return this.redis.promptly(async () => {
      if (hasEnded(found.phase)) await runs.lines.open(found)
      const run = await runs.change(found, (current) => {
        if (!onlyIf(current)) return null
        this.checkRoom(current)
        return move(current, 'addMail', { mails: [...current.mails, mail] })
      })
      if (!run) throw new RunNotFoundError()
      return run
    })
  }

  /** Takes a mail off the run, unless it is too late for that. Its BullMQ job, if it has one, then finds nothing to send. */
  async withdraw(found: Run, mailId: unknown): Promise<Run> {
    const run = await this.redis.promptly(() =>
      this.runs.change(found, (now) => {
        const mails = now.mails.filter((mail) => mail.id !== mailId || !isUnsent(mail))
        return mails.length < now.mails.length ? move(now, 'note', { mails }) : null
      }),
    )
    if (!run) throw new RunNotFoundError()
    return run
  }

  /** Tries a password. A try is counted before it is made, so that a burst gets no extra ones. */
  async unlock(link: Link, typed: string): Promise<{ isRight: boolean; triesLeft: number }> {
    const key = this.runs.keys.counter('tries', link.name)
    const use = newUseId()
    let triesLeft = 0
    const count = async (): Promise<void> => {
      triesLeft = await this.#tries.take(key, use)
    }
    // Releases before 1.3 sealed a link with the spaces that were typed around its password.
    const isRight =
      (await link.opensWith(typed.trim(), count)) || (typed !== typed.trim() && (await link.opensWith(typed)))
    if (isRight) await this.redis.promptly(() => this.#tries.giveBack(key, use))
    return { isRight, triesLeft }
  }
}
