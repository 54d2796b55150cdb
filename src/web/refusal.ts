import { WaiterError } from '../base/errors.js'
import { english } from '../texts/english.js'
import type { MessageKey } from '../texts/translate.js'

/** What only a route can refuse with: its status, its code, and the texts of its page. */
const REFUSALS = {
  signIn: [401, 'WAITER_SIGN_IN', 'problem.signIn.title', 'problem.signIn'],
  origin: [403, 'WAITER_CROSS_ORIGIN', 'problem.origin.title', 'problem.origin'],
  forbidden: [403, 'WAITER_FORBIDDEN', 'problem.forbidden.title', 'problem.forbidden'],
  notFound: [404, 'WAITER_NOT_FOUND', 'problem.notFound.title', 'problem.notFound'],
  fileMissing: [404, 'WAITER_FILE_MISSING', 'problem.fileMissing.title', 'problem.fileMissing'],
  expired: [410, 'WAITER_EXPIRED', 'problem.expired.title', 'result.expired'],
  linkGone: [410, 'WAITER_EXPIRED', 'problem.linkGone.title', 'problem.linkGone'],
  linkCancelled: [404, 'WAITER_FILE_MISSING', 'run.cancelled', 'problem.linkCancelled'],
  otherAccount: [404, 'WAITER_NOT_FOUND', 'problem.otherAccount.title', 'problem.otherAccount'],
  grantExpired: [410, 'WAITER_GRANT_EXPIRED', 'problem.expired.title', 'problem.grantExpired'],
  ticket: [403, 'WAITER_TICKET', 'problem.expired.title', 'problem.ticket'],
  linkDamaged: [422, 'WAITER_LINK_DAMAGED', 'problem.linkDamaged.title', 'problem.linkDamaged'],
  linkCut: [422, 'WAITER_LINK_INCOMPLETE', 'problem.linkDamaged.title', 'problem.linkCut'],
  wrongPassword: [403, 'WAITER_WRONG_PASSWORD', 'link.title', 'link.wrong'],
  fault: [500, 'WAITER_FAULT', 'problem.fault.title', 'failure.fault'],
} as const satisfies Record<string, [number, string, MessageKey, MessageKey]>

export class Refusal extends WaiterError {
  readonly title: MessageKey
  readonly text: MessageKey

  constructor(
    readonly reason: keyof typeof REFUSALS,
    /** For texts that name the run. */
    readonly runId = '',
    /** Where to ask for it anew. */
    readonly returnTo?: string,
  ) {
    const [status, code, title, text] = REFUSALS[reason]
    super(code, status, english[text].replace('{id}', runId))
    this.title = title
    this.text = text
  }
}
