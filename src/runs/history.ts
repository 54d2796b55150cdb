import {
  type Check,
  checkOwner,
  flag,
  identifier,
  integer,
  listOf,
  matching,
  oneOf,
  optional,
  orElse,
  refuse,
  shape,
} from '../base/checks.js'
import type { Awaitable } from '../base/types.js'
import type { Context } from './context.js'
import type { Scope } from './queueing/owners.js'
import { isRunId } from './record/ids.js'
import type { Run } from './record/run.js'
import { hasEnded, type RunStatus, STATUSES } from './record/snapshot.js'

export interface ListFilters {
  /** Only runs with this status, or one of these. */
  status?: RunStatus | readonly RunStatus[]
  /** Only runs of the job with this name. */
  job?: string
  /** From the page before. Default: start at the newest run. */
  cursor?: string | null
  /** 1 to 100. Default: 20. */
  limit?: number
}

/** `everyone` lists only unfinished runs. It reads them all for each page, so it is for an operator, not for every user. */
export type ListOptions = ListFilters &
  ({ owner: string | number } | { group: string | number } | { everyone: true })

/** A run with the cursor of the page that would follow it. */
type Row = { run: Run; cursor: string }
type Filter = (run: Run) => Awaitable<boolean>

export const CURSOR: RegExp = /^\d{1,16}$/
/** The time of a run's creation, and its id. These sort as text. */
const EVERYONE_CURSOR = /^\d{16}-\w{32}$/

/** The most runs that are read at once. */
const LARGEST_READ = 200

const checkStatuses: Check<RunStatus[]> = (value, path) => listOf(oneOf(...STATUSES))([value].flat(), path)

const checkOptions = shape({
  owner: optional(checkOwner),
  group: optional(checkOwner),
  everyone: optional(flag),
  status: optional(checkStatuses),
  job: optional(identifier),
  cursor: (value) => value ?? undefined,
  limit: orElse(integer(1, 100), 20),
})

async function rowsOf(
  { runs, redis }: Context,
  scope: Scope,
  start: string | undefined,
  count: number,
  matches: Filter,
): Promise<Row[]> {
  const found: Row[] = []
  // The filter may reject most rows, so the number that is read for each missing row doubles each round.
  for (let cursor = start, readsPerMissing = 1; found.length < count; readsPerMissing *= 2) {
    const wanted = Math.min((count - found.length) * readsPerMissing, LARGEST_READ)
    const rows = await redis.promptly(() => runs.owners.page(scope, cursor, wanted))
    const read = await Promise.all(rows.map(({ id }) => runs.find(id)))
    const isMatch = await Promise.all(read.map((run) => run && matches(run)))
    for (const [at, row] of rows.entries()) {
      const run = read[at]
      if (!run) await redis.promptly(() => runs.owners.removeFrom(scope, row.id))
      else if (isMatch[at]) found.push({ run, cursor: row.cursor })
      cursor = row.cursor
    }
    if (rows.length < wanted) break
  }
  return found
}

/** No list of all runs is kept, because every run would pay for it. Each queue knows its open runs, though in no useful order. */
async function unfinishedRows(
  { runs, redis, settings }: Context,
  start: string | undefined,
  count: number,
  matches: Filter,
): Promise<Row[]> {
  const { queues } = await redis.promptly(() => runs.directory.update())
  const names = new Set([...queues, ...Object.keys(settings.queues)])
  const open = await redis.promptly(() => Promise.all([...names].map((name) => runs.lines.openRuns(name))))
  const ids = [...new Set(open.flat())].filter(isRunId)
  const newest: Row[] = []
  for (let at = 0; at < ids.length; at += LARGEST_READ) {
    const some = ids.slice(at, at + LARGEST_READ)
    for (const run of await redis.promptly(() => Promise.all(some.map((id) => runs.records.read(id))))) {
      if (!run || hasEnded(run.phase) || !(await matches(run))) continue
      const cursor = `${String(run.createdAt).padStart(16, '0')}-${run.id}`
      if (!start || cursor < start) newest.push({ run, cursor })
    }
    newest.sort((one, other) => (one.cursor < other.cursor ? 1 : -1)).splice(count)
  }
  return newest
}

/** A page of runs, newest first. Those that `isVisible` refuses take no room on it. */
export async function listRuns(
  context: Context,
  options: ListOptions,
  isVisible: Filter = () => true,
): Promise<{ runs: Run[]; cursor: string | null }> {
  const { owner, group, everyone, status, job, limit, cursor } = checkOptions(options, 'list')
  if ([owner, group, everyone].filter(Boolean).length > 1)
    refuse('list', 'given only one of `owner`, `group` and `everyone`')
  if (everyone && status?.some(hasEnded))
    refuse('list.status', 'an unfinished one, because `everyone` lists no ended runs')
  const checkCursor = matching(everyone ? EVERYONE_CURSOR : CURSOR, 'the `cursor` of the page before')
  const start = optional(checkCursor)(cursor, 'list.cursor')
  const matches: Filter = (run) =>
    (!job || run.job === job) && (!status || status.includes(context.runs.statusOf(run))) && isVisible(run)
  const scope = (): Scope =>
    group ? { kind: 'group', id: group } : { kind: 'owner', id: checkOwner(owner, 'list.owner') }
  // One more than is shown tells whether another page follows.
  const rows = await (everyone
    ? unfinishedRows(context, start, limit + 1, matches)
    : rowsOf(context, scope(), start, limit + 1, matches))
  const page = rows.slice(0, limit)
  return {
    runs: page.map(({ run }) => run),
    cursor: rows.length > limit ? (page.at(-1)?.cursor ?? null) : null,
  }
}
