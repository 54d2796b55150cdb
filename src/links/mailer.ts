import { type Job as BullJob, UnrecoverableError } from 'bullmq'
import { createTransport, type SendMailOptions } from 'nodemailer'
import type { Logger } from '../base/log.js'
import { move } from '../runs/record/moves.js'
import type { MailRequest, Run } from '../runs/record/run.js'
import { hasEnded, type MailStatus } from '../runs/record/snapshot.js'
import type { Runs } from '../runs/runs.js'
import type { Catalogues } from '../texts/catalogues.js'
import type { Templates } from '../texts/templates.js'
import { composeMail } from './compose.js'
import type { MailSettings, MailTransport } from './settings.js'

/** nodemailer's default timeouts would let a silent server hold a mail for ten minutes. A URL's query overrides them. */
const TIMEOUTS = { connectionTimeout: 15_000, greetingTimeout: 15_000, socketTimeout: 60_000 }

function smtpTransport(smtpUrl: string): MailTransport & { close(): void } {
  const url = new URL(smtpUrl)
  for (const [name, ms] of Object.entries(TIMEOUTS))
    if (!url.searchParams.has(name)) url.searchParams.set(name, String(ms))
  return createTransport(url.href)
}

/** Amazon SES's names for a message or an address that it will never take. Throttling and a paused account are temporary, so they are not listed. */
const SES_REJECTIONS = ['MessageRejected', 'BadRequestException', 'InvalidParameterValue']

/** A 5xx to the recipient or the message is final. One to the login or the sender is the host's to mend, so it is retried. */
function isPermanent(error: unknown): boolean {
  const { code, name, command, responseCode } = error as Error & {
    code?: string
    command?: string
    responseCode?: number
  }
  if (code === 'ESES') return SES_REJECTIONS.includes(name)
  if (code !== 'EENVELOPE' && code !== 'EMESSAGE') return false
  // Without an answer, nodemailer itself found fault with the mail.
  if (responseCode === undefined) return true
  return responseCode >= 500 && command !== 'MAIL FROM' && responseCode !== 503 && responseCode !== 530
}

/** Sends the mails that the mail queue delivers. */
export class Mailer {
  readonly #transport: MailTransport
  readonly close: () => void
  /** Told when a mail has gone, or never will. */
  onOutcome: (status: 'sent' | 'failed', run: Run) => void = () => {}

  constructor(
    private readonly runs: Runs,
    private readonly mail: MailSettings,
    private readonly templates: Templates,
    private readonly catalogues: Catalogues,
    private readonly log: Logger,
  ) {
    const own = typeof mail.transport === 'string' ? smtpTransport(mail.transport) : undefined
    this.#transport = own ?? (mail.transport as MailTransport)
    this.close = () => own?.close()
  }

  async send(job: BullJob<{ id: string; mail: string; finishedAt: number }>): Promise<void> {
    const found = await this.runs.records.read(job.data.id)
    const mark = (run: Run, status: MailStatus, isDelayed?: true): Promise<Run | null> =>
      this.#mark(run, job.data, { status, isDelayed })
    const run = found && (await mark(found, 'sending'))
    const request = run?.mails.find(({ id }) => id === job.data.mail)
    if (!run || run.finishedAt !== job.data.finishedAt || request?.status !== 'sending') return

    await this.#deliver(job, () => {
      if (this.runs.statusOf(run) === 'expired')
        throw new UnrecoverableError('The result expired before the mail could be sent.')
      return this.#compose(run, request)
    }).catch(async (error: unknown) => {
      if (error instanceof UnrecoverableError) this.onOutcome('failed', (await mark(run, 'failed')) ?? run)
      else await mark(run, 'sending', true)
      throw error
    })
    this.onOutcome('sent', (await mark(run, 'sent')) ?? run)
  }

  /** Sends the extra mail which says that a run waits for review. The mail about its end is still to come. */
  async askForReview(job: BullJob<{ id: string; mail: string }>): Promise<void> {
    const run = await this.runs.records.read(job.data.id)
    const request = run?.mails.find(({ id }) => id === job.data.mail)
    if (!run?.reviewUntil || !request || request.isReviewSent) return
    await this.#deliver(job, () => this.#compose(run, request))
    const asSent = (mail: MailRequest): MailRequest =>
      mail.id === request.id ? { ...mail, isReviewSent: true } : mail
    await this.runs.change(run, (now) => move(now, 'note', { mails: now.mails.map(asSent) }))
  }

  /** Throws an `UnrecoverableError` if another try would not help, or none is left. */
  async #deliver(job: BullJob<{ id: string }>, compose: () => SendMailOptions): Promise<void> {
    try {
      await this.#transport.sendMail(compose())
    } catch (err) {
      const isFinal =
        err instanceof UnrecoverableError ||
        isPermanent(err) ||
        job.attemptsMade + 1 >= (job.opts.attempts ?? 1)
      this.log[isFinal ? 'error' : 'warn'](
        { err, runId: job.data.id },
        isFinal ? 'A mail cannot be delivered' : 'A mail was not sent; it will be tried again',
      )
      throw isFinal ? new UnrecoverableError((err as Error).message) : err
    }
  }

  /** A mail belongs to one end of the run. After a retry, the next end queues its own. */
  #mark(
    known: Run,
    data: { mail: string; finishedAt: number },
    state: Pick<MailRequest, 'status' | 'isDelayed'>,
  ): Promise<Run | null> {
    return this.runs.change(known, (run) => {
      const mail = run.mails.find(({ id }) => id === data.mail)
      const current = hasEnded(run.phase) && run.finishedAt === data.finishedAt
      if (!current || !mail?.token || mail.status === 'sent') return null
      if (mail.status === state.status && mail.isDelayed === state.isDelayed) return null
      return move(run, 'note', {
        mails: run.mails.map((other) => (other === mail ? { ...mail, ...state } : other)),
      })
    })
  }

  #compose(run: Run, request: MailRequest): SendMailOptions {
    const t = this.catalogues.translator(request.locale)
    return composeMail({ run, snapshot: this.runs.snapshotAt(run), now: this.runs.clock() }, request, {
      ...this.mail,
      t,
      templates: this.templates,
    })
  }
}
