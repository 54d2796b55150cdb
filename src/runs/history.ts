import {
  type Check,
  checkOwner,
  identifier,
  integer,
  listOf,
  matching,
  oneOf,
  optional,
  orElse,
  shape,
} from '../base/checks.js'
import type { Connection } from '../redis/connection.js'
import type { Run } from './record/run.js'
import { type RunStatus, STATUSES } from './record/snapshot.js'
import type { Runs } from './runs.js'

export interface ListOptions {
  owner: string | number
  /** Only runs with this status, or one of these. */
  status?: RunStatus | readonly RunStatus[]
  /** Only runs of the job with this name. */
  job?: string
  /** From the page before. Default: start at the newest run. */
  cursor?: string | null
  /** 1 to 100. Default: 20. */
  limit?: number
}

export const CURSOR: RegExp = /^\d{1,16}$/

/** With a filter, most rows may be passed over, so more are read at once. */
const FILTERED_ROWS = 200

const checkStatuses: Check<RunStatus[]> = (value, path) => listOf(oneOf(...STATUSES))([value].flat(), path)

const checkOptions = shape({
  owner: checkOwner,
  status: optional(checkStatuses),
  job: optional(identifier),
  cursor: (value, path) =>
    optional(matching(CURSOR, 'the `cursor` of the page before'))(value ?? undefined, path),
  limit: orElse(integer(1, 100), 20),
})

/** A page of an owner's runs, newest first. */
export async function listRuns(
  { runs, redis }: { runs: Runs; redis: Connection },
  options: ListOptions,
): Promise<{ runs: Run[]; cursor: string | null }> {
  const { owner, status, job, limit, cursor: start } = checkOptions(options, 'list')
  const matches = (run: Run): boolean =>
    (!job || run.job === job) && (!status || status.includes(runs.statusOf(run)))
  const found: { run: Run; cursor: string }[] = []
  // One more than is shown tells whether another page follows.
  for (let cursor = start; found.length <= limit; ) {
    const wanted = status || job ? FILTERED_ROWS : limit + 1 - found.length
    const rows = await redis.promptly(() => runs.owners.page(owner, cursor, wanted))
    const read = await Promise.all(rows.map(({ id }) => runs.find(id)))
    for (const [at, row] of rows.entries()) {
      const run = read[at]
      if (!run) await redis.promptly(() => runs.owners.remove({ id: row.id, owner, unique: null }))
      else if (matches(run)) found.push({ run, cursor: row.cursor })
      cursor = row.cursor
    }
    if (rows.length < wanted) break
  }
  const page = found.slice(0, limit)
  return {
    runs: page.map(({ run }) => run),
    cursor: found.length > limit ? (page.at(-1)?.cursor ?? null) : null,
  }
}
