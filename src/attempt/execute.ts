import { InvalidArgsError, InvalidOptionsError } from '../base/errors.js'
import type { Json } from '../base/json.js'
import type { JobLogger } from '../base/log.js'
import { Draft, type DraftStorage } from '../files/draft.js'
import type { StoredFile } from '../files/storage.js'
import { parseArgs } from '../jobs/args.js'
import type { CommandSettings } from '../jobs/command.js'
import type { EnumerableSettings } from '../jobs/enumerable.js'
import type { JobInput } from '../jobs/input.js'
import type { Job, JobContext, JobInternals, JobSettings } from '../jobs/job.js'
import { checkOutput, checkRawOutput } from '../jobs/job-checks.js'
import type { PlainSettings } from '../jobs/plain.js'
import type { Output } from '../outputs/output.js'
import type { Checkpoint, Position } from './checkpoint.js'
import { flawOf } from './checkpoint.js'
import { performCommand } from './command/perform.js'
import { Deferred } from './deferred.js'
import { Failure, fault, warnOfIgnoredSignal } from './failure.js'
import type { StoredInput } from './input.js'
import { openInput } from './input.js'
import { performItems } from './items/perform.js'
import { flawedPieces, totalsOf } from './join.js'
import { KILL_AFTER_MS } from './process-group.js'
import { type Progress, Reporter } from './progress.js'
import { toResult } from './result.js'
import type { Skipped } from './run-files.js'
import { RunFiles } from './run-files.js'
import type { Runtime, Stage } from './runtime.js'
import { STAGE_DONE, SUSPENDED } from './runtime.js'

/** One attempt at a run, as plain data. */
export interface Assignment {
  id: string
  owner: string | null
  attempt: number
  lease: number
  /** The stored args. */
  args: string
  checkpoint: Checkpoint | null
  stage?: Stage
  input?: StoredInput | null
  texts?: Runtime['texts']
  /** The indexes of the items at which earlier attempts threw. */
  threwAt: number[]
  /** The storage folder of the run. */
  folder: string
  resultBytes: number
}

/** What surrounds an attempt: a worker, the bridge to one from a child process, or a test. */
export interface Surroundings {
  signal: AbortSignal
  log: JobLogger
  storage: DraftStorage
  shouldStop(done: number): boolean
  /** Takes the one listener to tell when the job is asked to stop. */
  onStop(listener: () => void): void
  /** The job threw at the item with this index. */
  threw(index: number): void
  /** The last report is not to be sent: it is stored with the attempt's outcome. */
  progress(progress: Progress, last: boolean): void
  saveCheckpoint(checkpoint: Checkpoint, partitions?: Json[]): Promise<void>
  describeError(error: unknown): string | Promise<string>
  /** Told when the job's deferred functions are being called. */
  releasing?(done: Promise<void>): void
}

export type Outcome =
  | 'suspended'
  | 'stage done'
  /** The indexes of the partitions whose pieces cannot be joined, and must be done again. */
  | { redo: number[] | 'all' }
  | {
      url: string | null
      data: Json
      file: StoredFile | null
      skipped: StoredFile | null
      reasons?: string[]
    }

/** How long an interrupted job has to stop, before what it deferred is released under it. Less than a child process has. */
const GRACE_MS = KILL_AFTER_MS * 0.75

/** An import brings its own, so that nobody else loads it. */
type Perform = (context: JobContext<unknown, unknown>, runtime: Runtime) => unknown

function perform(job: JobInternals, context: JobContext<unknown, unknown>, runtime: Runtime): unknown {
  const settings: JobSettings = job
  if (job.kind === 'enumerable') return performItems(settings as EnumerableSettings, context, runtime)
  if (job.kind === 'command') return performCommand(settings as CommandSettings, context, runtime)
  if (job.kind === 'import') return (settings as JobSettings & { perform: Perform }).perform(context, runtime)
  return (settings as PlainSettings).perform(context)
}

function outputFor({ output, kind }: JobInternals, args: unknown): Output<unknown, unknown> | undefined {
  if (typeof output !== 'function') return output
  try {
    return (kind === 'command' ? checkRawOutput : checkOutput)(output(args), 'output(args)')
  } catch (error) {
    throw error instanceof InvalidOptionsError ? new Failure('mistake', error.message) : error
  }
}

async function resumePoint(
  job: JobInternals,
  { checkpoint, stage }: Assignment,
  layout: string | null,
  { storage, log }: Surroundings,
): Promise<Checkpoint | null> {
  // A partitioned run is only resumed in its partitions. Any other checkpoint of it is from before a deploy.
  const applies = !job.partitioned || (stage && 'index' in stage)
  if (!checkpoint || !applies || !(job.resumable || checkpoint.finished)) return null
  const flaw = await flawOf(checkpoint, layout, storage)
  if (flaw) log.warn(`${flaw}, so the run starts over`)
  return flaw ? null : checkpoint
}

/** Makes one attempt: opens the output, performs the job, and commits or discards what it wrote. */
export async function execute(job: Job, assignment: Assignment, around: Surroundings): Promise<Outcome> {
  const definition = job['~internal']
  const { id, owner, attempt, lease, resultBytes, stage, threwAt } = assignment
  const { log, shouldStop, onStop, threw } = around
  const args = await parseArgs(job, assignment.args).catch((error: unknown) => {
    throw error instanceof InvalidArgsError ? new Failure('mistake', error.message) : error
  })
  const chosen = outputFor(definition, args)
  const layout = chosen?.layout ?? null
  const join = stage && 'split' in stage ? stage : undefined
  const redo = join ? await flawedPieces(join, layout, around) : []
  if (redo === 'all' || redo.length > 0) return { redo }
  const resumed = await resumePoint(definition, assignment, layout, around)
  const keyPrefix = `${assignment.folder}/${lease}${stage && 'index' in stage ? `-${stage.index}` : ''}`
  const files = new RunFiles(
    new Draft(around.storage, keyPrefix, resumed?.parts),
    definition.kind === 'import' ? 'lines' : definition.partitioned ? 'pieces' : 'whole',
    log,
  )
  const reporter = new Reporter(
    (progress) => around.progress(progress, false),
    join ? totalsOf(join) : resumed,
  )
  if (join) reporter.report({ done: totalsOf(join).done, total: join.split.total })
  const deferred = new Deferred(log, around.releasing)
  // Only a resumable job is also interrupted from within.
  const own = definition.resumable ? new AbortController() : undefined
  const signal = own?.signal ?? around.signal

  const reasons = definition.kind === 'import' ? [...(resumed?.reasons ?? [])] : undefined
  function skip(entry: Skipped | string): Promise<void> {
    files.draft.throwIfBroken()
    reporter.countSkipped()
    return files.skip(entry)
  }

  const runtime: Runtime = {
    texts: assignment.texts,
    reasons: reasons ?? [],
    describeError: around.describeError,
    skipLine: skip,
    resumed,
    resultBytes,
    stage,
    threwAt,
    threw,
    shouldStop,
    onStop,
    count: reporter.count,
    abort: () => own?.abort(new DOMException('The run is stopping on this worker.', 'AbortError')),
    caughtUp: () => files.caughtUp(),
    async checkpoint(position, partitions) {
      // Copied first, so that nothing the job does meanwhile gets into it.
      const at: Position = JSON.parse(JSON.stringify(position))
      const { skipped, error } = reporter
      await around
        .saveCheckpoint(
          {
            format: definition.partitioned || definition.input ? 2 : 1,
            lease,
            layout,
            skipped,
            error,
            reasons,
            ...at,
            ...(await files.save()),
          },
          partitions,
        )
        .catch((error: unknown) => Promise.reject(error instanceof Failure ? error : fault(error)))
    },
    async skip(number, item, error) {
      files.draft.throwIfBroken()
      const reason = await around.describeError(error)
      log.warn({ err: error, item: number }, 'An item was skipped')
      await skip({ number, item, reason })
    },
  }

  let grace: NodeJS.Timeout | undefined
  // A job that ignores the signal is left behind, and must keep nothing open.
  const abandon = (): void => {
    own?.abort(around.signal.reason)
    void files.close()
    grace = setTimeout(() => {
      warnOfIgnoredSignal(log, job.name)
      void deferred.callAll()
    }, GRACE_MS)
  }
  around.signal.addEventListener('abort', abandon)
  try {
    const output = await files.open(chosen, args, resumed)
    around.signal.throwIfAborted()
    const context = {
      id,
      args,
      owner,
      attempt,
      signal,
      log,
      output,
      input: (definition.input &&
        (await openInput(assignment.input, around.storage, deferred.add))) as JobInput,
      progress: reporter.report,
      defer: deferred.add,
    }
    const value = await perform(definition, context, runtime)
    if (value === SUSPENDED) return 'suspended'
    if (value === STAGE_DONE) return 'stage done'
    signal.throwIfAborted()
    if (reporter.error !== null && (value === undefined || value === null))
      throw new Failure('mistake', reporter.error)
    const result = toResult(value, resultBytes)
    return {
      ...result,
      reasons,
      ...(await (join ? files.join(chosen, args, [join.split, ...join.finished]) : files.finish())),
    }
  } catch (error) {
    throw files.draft.failure && !around.signal.aborted ? fault(files.draft.failure) : error
  } finally {
    around.progress(reporter.close(), true)
    around.signal.removeEventListener('abort', abandon)
    clearTimeout(grace)
    await Promise.all([definition.writesFiles && files.close(), deferred.callAll()])
  }
}
