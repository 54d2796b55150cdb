import pLimit from 'p-limit'
import type { Json } from '../base/json.js'
import type { EnumerableSettings, ItemContext } from '../jobs/enumerable.js'
import type { JobSettings } from '../jobs/job.js'
import { JsonLines, readJsonLines } from '../outputs/json-lines.js'
import { DONE } from '../outputs/output.js'
import {
  type Checkpoint,
  flawOf,
  type Position,
  REASONS_SHOWN,
  type SavedFiles,
  StartOver,
} from './checkpoint.js'
import type { ResultFiles, Stage } from './execution.js'
import { Failure } from './failure.js'
import { checkSavable } from './items/bookmark.js'
import { begin, conclude, countItems, itemContextOf, loopOver } from './items/perform.js'
import { jobForRun } from './items/retry-skipped.js'
import type { Skipped } from './items/skip.js'
import { mergeWarnings } from './progress.js'
import { type FileOpeners, openSkippedCsv, type RunFiles } from './run-files.js'
import { Halt, type Runtime } from './runtime.js'
import { resumeIfUsable, type Strategy } from './strategy.js'

// A partitioned run is executed in stages: once to split it, once for each partition, and once to join them.
// Each stage writes a piece of the output and of the list of skipped items, and the join makes files of those.

const MOST_PARTITIONS = 10_000

type StageStrategy = Pick<Strategy, 'resumeFrom' | 'perform'> & Partial<Strategy>

const PIECES: FileOpeners = {
  openOutput: ({ output, draft, log, warn }, saved) => output?.openPiece(draft, saved, log, warn),
  openSkipList({ draft }) {
    const lines = new JsonLines(draft.spool('skipped'))
    const write = (row: Skipped): Promise<void> =>
      lines.write({ ...row, item: typeof row.item === 'bigint' ? String(row.item) : row.item })
    return { writer: { write }, caughtUp: () => DONE, flush: () => lines.flush() }
  },
}

function hasFiles({ parts }: SavedFiles): boolean {
  return Object.values(parts).some((some) => some.length > 0)
}

function checkPartitions(partitions: unknown): Json[] {
  if (!Array.isArray(partitions))
    throw new Failure('mistake', '`partitions` must return an array of JSON values.')
  if (partitions.length <= MOST_PARTITIONS) return partitions
  throw new Failure(
    'mistake',
    `\`partitions\` returned ${partitions.length}, and the limit is 10,000. Put more items into each.`,
  )
}

async function endStage(
  { state }: ItemContext,
  runtime: Runtime,
  position: Position,
  partitions?: Json[],
): Promise<Halt> {
  checkSavable({ state, partitions }, false)
  const save = await runtime.prepareCheckpoint()
  await save({ ...position, state: state as Json }, partitions)
  return new Halt('stage-done')
}

function split(settings: EnumerableSettings): StageStrategy {
  return {
    // A checkpoint at this stage can only be from before a deploy gave the job its partitions.
    resumeFrom: async () => null,
    async perform(base, runtime) {
      const job = jobForRun(settings, runtime)
      const context = await begin(job, base)
      const partitions = checkPartitions(await job.partitions?.(context))
      const total = await countItems(job, context)
      context.progress({ done: 0, total })
      return endStage(context, runtime, { done: 0, total, partitions: partitions.length }, partitions)
    },
  }
}

function partition(job: EnumerableSettings, { value, state }: Stage & { kind: 'partition' }): StageStrategy {
  return {
    resumeFrom: (stored, ...rest) => resumeIfUsable(job.cursor || stored?.finished ? stored : null, ...rest),
    perform(base, runtime) {
      const { resumed } = runtime
      base.progress({ done: resumed?.done ?? 0 })
      if (resumed?.finished) return new Halt('stage-done')
      const context = { ...itemContextOf(base, resumed ?? { state }), partition: value }
      return loopOver(jobForRun(job, runtime), context, null, runtime, ({ done }) =>
        endStage(context, runtime, { done, total: null, finished: true }),
      )
    },
  }
}

/** Makes the run's files of the pieces of the earlier stages, followed by what `after` has written. */
async function joinFiles(files: RunFiles, earlier: Checkpoint[]): Promise<ResultFiles> {
  const { output, args, draft, log, warn } = files.to
  const pieces = [...earlier, await files.save()].filter(hasFiles)
  draft.startAnew()
  await draft.spool('ids').adopt(earlier.flatMap(({ parts }) => parts.ids ?? []))
  const file = (await output?.join(args, draft, pieces, log, warn)) ?? null
  let skipped: ReturnType<typeof openSkippedCsv> | undefined
  let itemsBefore = 0
  for (const { parts, done } of earlier) {
    for await (const row of readJsonLines<Skipped>(draft.read(parts.skipped))) {
      skipped ??= openSkippedCsv(files.to, null)
      await skipped.writer.write({ ...row, number: itemsBefore + row.number })
    }
    itemsBefore += done
  }
  return { file, skipped: (await skipped?.finish()) ?? null }
}

function join(job: EnumerableSettings, { split, finished }: Stage & { kind: 'join' }): StageStrategy {
  const earlier = [split, ...finished]
  const done = finished.reduce((sum, piece) => sum + piece.done, 0)
  const skipped = finished.reduce((sum, piece) => sum + (piece.skipped ?? 0), 0) || null
  const error = earlier.findLast((piece) => piece.error !== null)?.error ?? null
  const warnings = mergeWarnings(...earlier.map((piece) => piece.warnings))
  return {
    /** The join carries on from the sum of the partitions, and starts a new piece of its own. */
    async resumeFrom(_, now) {
      const splitFlaw = await flawOf({ ...split, layout: hasFiles(split) ? split.layout : now.layout }, now)
      if (splitFlaw) throw new StartOver(splitFlaw)
      const flaws = await pLimit(16).map(finished, (piece) => flawOf(piece, now))
      const first = flaws.find(Boolean)
      if (first)
        throw new StartOver(
          first,
          flaws.flatMap((flaw, index) => (flaw ? [index] : [])),
        )
      const notes = {
        reasons: skipped
          ? finished.flatMap((piece) => piece.reasons ?? []).slice(0, REASONS_SHOWN)
          : undefined,
        wasResumed: finished.some((piece) => piece.wasResumed),
        mayLackItems: finished.some((piece) => piece.mayLackItems),
      }
      return {
        ...split,
        ...notes,
        done,
        skipped,
        error,
        warnings,
        parts: {},
        output: null,
        skippedOutput: null,
      }
    },
    perform(base, runtime) {
      base.progress({ done, total: split.total })
      const context = { ...itemContextOf(base, split), states: finished.map(({ state }) => state) }
      return conclude(job, context, runtime, { done, total: split.total })
    },
    finish: (files) => joinFiles(files, earlier),
  }
}

/** The parts of the strategy that a job with `partitions` replaces. */
export function partitionedStrategy(settings: JobSettings, stage: Stage | undefined): StageStrategy {
  const job = settings as EnumerableSettings
  if (!stage) return { ...PIECES, ...split(job) }
  return { ...PIECES, ...(stage.kind === 'join' ? join(job, stage) : partition(job, stage)) }
}
