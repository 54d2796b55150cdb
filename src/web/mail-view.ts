import { isUnsent } from '../links/links.js'
import type { MailRequest, Run } from '../runs/record/run.js'
import { hasEnded } from '../runs/record/snapshot.js'

/** How the mail to one address stands. `state` names its text. */
export interface MailView {
  id: string
  address: string
  state: 'requested' | 'sending' | 'delayed' | 'sent' | 'sentFailure' | 'failed'
  canWithdraw: boolean
}

function masked(address: string): string {
  const at = address.lastIndexOf('@')
  return [...address.slice(0, at)]
    .slice(0, at > 4 ? 2 : 1)
    .join('')
    .concat('•••', address.slice(at))
}

function stateOf({ status, isDelayed }: MailRequest, { phase }: Run): MailView['state'] {
  if (status === 'requested') return hasEnded(phase) ? 'sending' : 'requested'
  if (status === 'sending' && isDelayed) return 'delayed'
  return status === 'sent' && phase === 'failed' ? 'sentFailure' : status
}

/** Only the `typist` of an address sees all of it, which they need in order to find a typo. An expired run has no addresses. */
export function mailViews(run: Run, typist: string | undefined): MailView[] {
  return run.mails
    .filter(({ to }) => to)
    .map((mail) => ({
      id: mail.id,
      address: typist && mail.typist === typist ? mail.to : masked(mail.to),
      state: stateOf(mail, run),
      canWithdraw: isUnsent(mail),
    }))
}
