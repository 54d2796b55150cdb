import { resolve } from 'node:path'
import type { FastifyRequest } from 'fastify'
import { type NextAction, nextAction } from '../browser/next-action.js'
import { type Facts, LIVE_TEXTS, type Presentation, present, type Situation } from '../browser/present.js'
import type { User } from '../jobs/form.js'
import { retryableItems } from '../requests/retry-skipped.js'
import { actionsFor } from '../runs/control.js'
import { runPath } from '../runs/record/ids.js'
import { hasHadData, hasSavedWork, isKept, mayHaveBeenRetried, type Run } from '../runs/record/run.js'
import { hasEnded, isLast, type Snapshot } from '../runs/record/snapshot.js'
import { skippedBeforeEnd } from '../runs/skipped-list.js'
import { ownEntries, type Translator } from '../texts/translate.js'
import { isOn } from './headers.js'
import { type MailView, mailViews } from './mail-view.js'
import type { RunAction } from './settings.js'
import type { Site } from './site.js'
import { summarize } from './summary.js'

/** The waiter page, a card inside the host's page, or a row of the history. */
export type Variant = 'page' | 'inline' | 'row'

/** Whom a run is shown to. */
export interface Viewer {
  request: FastifyRequest
  user: User | null
  t: Translator
}

/** What the `result` template shows. */
export interface ResultView {
  file: { name: string; size: string; url: string } | null
  url: string | null
  /** HTML. */
  data: string | null
  /** Of an import. */
  rows: { done: number; skipped: number; leftOut: number } | null
  expiresAt: string | null
}

/** What the `skipped` template shows. */
export interface SkippedView {
  count: number
  reasons: string[]
  url: string
  isImport: boolean
  hasWorkbook: boolean
  /** Where to post for another try of `count` items; or, without a count, the page of the run that has tried them. */
  retry?: { url: string; count?: number }
}

export interface RunView extends Presentation {
  variant: Variant
  run: Snapshot
  /** Whether anything is left to watch. */
  live: boolean
  /** The JSON of the texts that the browser needs, and of all else that it needs to present the run as here. */
  texts: string
  situation: string
  facts: Facts
  actions: string[]
  /** What this viewer may not do, of all that the run offers just now. */
  denied: RunAction[]
  next: NextAction
  result: ResultView | null
  skipped: SkippedView | null
  /** The page of the run whose skipped items this one tries again. */
  earlierUrl: string | null
  offerMail: boolean
  mails: MailView[]
  returnTo: string | null
  took: string | null
}

async function dataHtml(site: Site, run: Run, t: Translator): Promise<string | null> {
  const data = run.result?.data ?? null
  if (data === null) return null
  const template = site.settings.jobs.get(run.job)?.['~internal'].template
  if (typeof template === 'function') return template({ data, locale: t.locale })
  if (template) return site.pages.render(resolve(template), { data, locale: t.locale }, t)
  return site.pages.render('data', { summary: summarize(data, t) }, t)
}

/** `filesUrl` is the base URL of `/file` and `/skipped`: the run's page, or a grant. */
export async function resultView(
  site: Site,
  run: Run,
  t: Translator,
  filesUrl: string,
  withData = true,
): Promise<ResultView> {
  const { file, url = null, reasons, leftOut = 0 } = run.result ?? {}
  const [all, left] = [run.progress.done ?? 0, run.progress.skipped ?? 0]
  return {
    rows: reasons ? { done: all - left, skipped: left, leftOut } : null,
    file: file ? { name: file.name, size: t.size(file.size), url: `${filesUrl}/file` } : null,
    url,
    data: withData ? await dataHtml(site, run, t) : null,
    expiresAt: run.expiresAt === null ? null : new Date(run.expiresAt).toISOString(),
  }
}

/** The skipped items of an ended run, if their list can be had. `filesUrl` is as for `resultView`. */
export function skippedView(site: Site, run: Run, filesUrl: string): SkippedView | null {
  const { runs, clock, settings } = site
  const result = runs.statusOf(run) === 'succeeded' ? run.result : null
  const { parts, reasons } = skippedBeforeEnd(run, clock())
  if (!result?.skipped && parts.length === 0) return null
  return {
    count: run.progress.skipped ?? 0,
    reasons: result?.reasons ?? result?.itemReasons ?? reasons,
    url: `${filesUrl}/skipped`,
    hasWorkbook: Boolean(settings.jobs.get(run.job)?.['~internal'].reviewer),
    isImport: settings.jobs.get(run.job)?.['~internal'].kind === 'import' || Boolean(result?.reasons),
  }
}

function retryView(site: Site, run: Run): SkippedView['retry'] {
  const { settings } = site
  if (run.retriedBy) return { url: `${runPath(settings.basePath, run.retriedBy)}?download=1` }
  const items = retryableItems(site, run)
  return typeof items === 'string'
    ? undefined
    : { url: `${runPath(settings.basePath, run.id)}/retry-skipped`, count: items.count }
}

/** The time that an ended run spent at work. Earlier releases did not count it, and their start and end may have a pause between. */
function workedMs(run: Run): number | undefined {
  if (!run.startedAt || !run.finishedAt) return undefined
  return run.workedMs ?? (mayHaveBeenRetried(run) ? undefined : run.finishedAt - run.startedAt)
}

/** Whether the path of the page that asked for the run has a query. A run's args are only for those who may retry it. */
export function mayRevealArgs({ returnTo }: Run): boolean {
  return Boolean(returnTo?.includes('?'))
}

export async function runView(
  site: Site,
  run: Run,
  { request, user, t }: Viewer,
  variant: Variant,
): Promise<RunView> {
  const snapshot = await site.runs.snapshot(run)
  const { status, result } = snapshot
  const { movedAt } = run
  const skipped = skippedView(site, run, snapshot.url)
  const offerMail = status !== 'failed' && site.links.hasRoom(run)
  const isRow = variant === 'row'
  const denied = await site.permissions.denied(user, run, [
    ...actionsFor(run).filter((action) => !isRow || action === 'resume' || action === 'retry'),
    Boolean(result?.file || skipped) && 'download',
    Boolean(run.reviewUntil) && 'review',
    (run.mails.length > 0 || (offerMail && !isRow)) && 'email',
    !isRow && (hasEnded(status) || mayRevealArgs(run)) && 'retry',
    isRow && hasEnded(status) && 'delete',
  ])
  const may = (action: RunAction): boolean => !denied.includes(action)
  const actions = actionsFor(run).filter(may)
  const isExport = Boolean(site.settings.jobs.get(run.job)?.['~internal'].output)
  const facts = {
    canRetry: actions.includes('retry'),
    hasExpiringResult: isExport || hasHadData(run),
    isExport,
    denied: denied.length > 0 ? denied : undefined,
    isJoined: isOn(request, 'joined'),
    wasNotReviewed: run.wasNotReviewed,
    hasPendingMail: run.mails.some((mail) => mail.status === 'requested' || mail.status === 'sending'),
    startsOver: run.startsOver || (hasSavedWork(run) && !isKept(run, site.clock())) || undefined,
  }
  const situation: Situation = {
    // The result's data is left out, because it may be large and only the server renders it.
    snapshot: { ...snapshot, result: result && { ...result, data: null } },
    standstill: status === 'running' && movedAt ? { since: movedAt, ms: Date.now() - movedAt } : null,
    facts,
  }
  const next = nextAction(snapshot, denied)
  const took = workedMs(run)
  const retry = may('retry') || run.retriedBy ? retryView(site, run) : undefined
  return {
    ...present(situation, t, 'UTC'),
    variant,
    run: { ...snapshot, title: t.own(run.title) },
    live: !isLast(snapshot) || facts.hasPendingMail,
    texts: JSON.stringify({
      ...Object.fromEntries(Object.entries(t.messages).filter(([key]) => LIVE_TEXTS.test(key))),
      ...ownEntries(t, [run.title, ...(snapshot.steps ?? []).map(({ name }) => name)]),
    }),
    situation: JSON.stringify(situation),
    facts,
    actions,
    denied,
    next: 'post' in next && !actions.includes(next.post) ? { text: 'result.view', url: snapshot.url } : next,
    result: status === 'succeeded' ? await resultView(site, run, t, snapshot.url, variant !== 'row') : null,
    skipped: skipped && { ...skipped, retry },
    earlierUrl: run.retryOf ? `${runPath(site.settings.basePath, run.retryOf.id)}?download=1` : null,
    offerMail: offerMail && may('email'),
    mails: may('email') ? mailViews(run, site.access.typist(request, user)) : [],
    returnTo: ((may('retry') || !mayRevealArgs(run)) && run.returnTo) || null,
    took: took === undefined ? null : t.duration(took, 1),
  }
}
