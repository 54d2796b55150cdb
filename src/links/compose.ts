import type { SendMailOptions } from 'nodemailer'
import addressparser from 'nodemailer/lib/addressparser/index.js'
import { forgottenAt, type MailRequest, type Run } from '../runs/record/run.js'
import type { Snapshot } from '../runs/record/snapshot.js'
import { countsOf, endOf, headlineOf } from '../texts/ends.js'
import type { Templates } from '../texts/templates.js'
import type { Translator } from '../texts/translate.js'
import type { MailSettings } from './settings.js'

const MINUTES_IN = { day: 1440, hour: 60, minute: 1 }

/** How long a link lasts. It is rounded to the nearest minute, and then down to whole units. */
function lifetimeText(ms: number, { locale }: Translator): string {
  const minutes = Math.max(1, Math.round(ms / 60_000))
  const [unit, size] = Object.entries(MINUTES_IN).find(
    ([name, size]) => minutes >= size * 2 || (name !== 'day' && minutes === size),
  ) as [string, number]
  return new Intl.NumberFormat(locale, { style: 'unit', unit, unitDisplay: 'long' }).format(
    Math.floor(minutes / size),
  )
}

function unsubscribeHeaders(url: string | undefined): SendMailOptions['headers'] {
  return {
    // `prepared` keeps nodemailer from folding the line, which would put a space into the URL.
    ...(url && { 'List-Unsubscribe': { prepared: true, value: `<${url}>` } }),
    // RFC 8058 allows unsubscribing with one click only over HTTPS.
    ...(url?.startsWith('https:') && { 'List-Unsubscribe-Post': 'List-Unsubscribe=One-Click' }),
  }
}

/** The mail about a run's end or its review. It has no subtitle, file name or error, because a requester's text could be in those. */
export function composeMail(
  { run, snapshot, now }: { run: Run; snapshot: Snapshot; now: number },
  request: MailRequest,
  { from, publicUrl, needsAccount, t, templates }: MailSettings & { t: Translator; templates: Templates },
): SendMailOptions {
  const { host, hostname } = new URL(publicUrl)
  const { unsubscribeUrl, signIn } = request
  const title = t.own(run.title)
  const end = endOf(snapshot)
  const kind = end === null ? 'review' : end === 'complete' ? 'ready' : end === 'cancelled' ? 'failed' : end
  const ready = run.phase === 'succeeded'
  const until = ready ? run.expiresAt : (run.reviewUntil ?? forgottenAt(run))
  const headline = end ? headlineOf(end, snapshot, t) : t('run.review')
  const subject =
    kind === 'partly' || kind === 'nothing'
      ? t('mail.endSubject', { end: headline, title })
      : t(`mail.${kind}Subject`, { title })
  const app = addressparser(from)[0]?.name || hostname
  const password = request.needsAccount || needsAccount ? 'mail.signInAndPassword' : 'mail.password'
  const view = {
    t,
    app,
    host,
    subject,
    ready,
    kind,
    title,
    headline,
    counts: end && countsOf(end, snapshot, t),
    link: `${publicUrl}/links/${request.token}`,
    signIn,
    opening: t(signIn ? 'mail.signIn' : password, { app }),
    unsubscribeUrl,
    requested: t.time(run.createdAt, 'UTC', 'exact'),
    size: run.result?.file ? t.size(run.result.file.size) : null,
    expires: until ? t.time(until, 'UTC') : null,
    lifetime: until ? lifetimeText(until - now, t) : null,
  }
  return {
    from,
    to: { name: '', address: request.to },
    subject,
    html: templates.render('mail-html', view),
    text: templates.render('mail-text', view),
    // The same on every try, so that mail clients drop a duplicate.
    messageId: `<${request.id}.${run.finishedAt ?? kind}@${hostname}>`,
    headers: { 'Auto-Submitted': 'auto-generated', ...unsubscribeHeaders(unsubscribeUrl) },
  }
}
