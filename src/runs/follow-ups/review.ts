import { MAIL_QUEUE } from '../queueing/queues.js'
import { cancel } from '../record/moves.js'
import type { FollowUp } from './follow-up.js'

/** For a run that waits for review: tells those who asked for a mail, and cancels the run when nobody has come in time. */
export const review: FollowUp<'cancel' | { mails: string[]; attempts: number }> = {
  name: 'review',
  plan({ reviewUntil, mails }, { now, settings }) {
    if (!reviewUntil) return null
    if (reviewUntil <= now) return 'cancel'
    const untold = mails.filter(({ isReviewSent }) => !isReviewSent).map(({ id }) => id)
    return untold.length > 0 ? { mails: untold, attempts: settings.limits.mailAttempts } : null
  },
  async carryOut(plan, run, { change, queues }) {
    if (plan === 'cancel')
      return change(run, (now) =>
        now.reviewUntil === run.reviewUntil ? cancel(now, { wasNotReviewed: true }) : null,
      )
    for (const mail of plan.mails) {
      const options = { jobId: `${mail}-review`, attempts: plan.attempts }
      await queues.addMaintenance(MAIL_QUEUE, 'review', { id: run.id, mail }, options)
    }
  },
}
