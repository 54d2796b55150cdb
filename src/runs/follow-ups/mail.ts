import { MAIL_QUEUE, mailJobId } from '../queueing/queues.js'
import { hasEnded } from '../record/snapshot.js'
import type { FollowUp } from './follow-up.js'

/** Queues the mails that were asked for, once the run has ended. */
export const mail: FollowUp<{ ids: string[]; attempts: number }> = {
  name: 'mail',
  inBackground: true,
  plan(run, { settings }) {
    const ids = run.mails.filter(({ status }) => status === 'requested').map(({ id }) => id)
    return hasEnded(run.phase) && ids.length > 0 ? { ids, attempts: settings.limits.mailAttempts } : null
  },
  async carryOut({ ids, attempts }, { id, finishedAt }, { queues }) {
    for (const mail of ids) {
      const options = { jobId: mailJobId(mail, finishedAt), attempts }
      await queues.addMaintenance(MAIL_QUEUE, 'send', { id, mail, finishedAt }, options)
    }
  },
}
