import { InvalidArgsError, InvalidOptionsError } from '../base/errors.js'
import { shorten } from '../base/shorten.js'
import { Draft } from '../files/draft.js'
import { parseArgs } from '../jobs/args.js'
import type { JobInput } from '../jobs/input.js'
import type { Job, JobInternals } from '../jobs/job.js'
import { checkOutput, checkRawOutput } from '../jobs/job-checks.js'
import type { Output, Warn } from '../outputs/output.js'
import { english } from '../texts/english.js'
import { createTranslator, type Translator } from '../texts/translate.js'
import { type Checkpoint, REASONS_SHOWN, StartOver } from './checkpoint.js'
import { Deferred } from './deferred.js'
import type { Assignment, JobResult, Outcome, Supervisor } from './execution.js'
import { Failure, fault, warnOfIgnoredSignal } from './failure.js'
import { openInput } from './input.js'
import { translationOf } from './job-texts.js'
import { OutputGuard } from './output-guard.js'
import { partitionedStrategy } from './partitioned.js'
import { KILL_AFTER_MS } from './process-group.js'
import { Reporter } from './progress.js'
import { toResult } from './result.js'
import { RunFiles, readSkippedIds } from './run-files.js'
import { Halt, type Runtime } from './runtime.js'
import { Snoozer } from './snooze.js'
import { strategyOf } from './strategy.js'

/** How long an interrupted job has to stop before its deferred functions are called anyway. That must be before a child process is killed. */
const GRACE_MS = KILL_AFTER_MS * 0.75

function outputFor({ output, kind }: JobInternals, args: unknown): Output<unknown, unknown> | undefined {
  if (typeof output !== 'function') return output
  try {
    return (kind === 'command' ? checkRawOutput : checkOutput)(output(args), 'output(args)')
  } catch (error) {
    throw error instanceof InvalidOptionsError ? new Failure('mistake', error.message) : error
  }
}

function runtimeFor(
  assignment: Assignment,
  supervisor: Supervisor,
  {
    resumed,
    files,
    reporter,
    abort,
  }: { resumed: Checkpoint | null; files: RunFiles; reporter: Reporter; abort(): void },
): Runtime {
  const { format, lease, retries, texts } = assignment
  const { reasons, memo, wasResumed, mayLackItems } = resumed ?? {}
  const notes = { reasons, memo, wasResumed, mayLackItems }
  let translator: Translator | undefined
  const layout = files.to.output?.layout ?? null
  let beforeError = resumed?.error ? resumed.beforeError : resumed
  return {
    assignment,
    supervisor,
    resumed,
    notes,
    translator() {
      translator ??= createTranslator(texts?.locale ?? 'en', texts?.messages ?? english)
      return translator
    },
    guard: new OutputGuard(),
    onlySkipped: undefined,
    abort,
    count: reporter.count,
    showSteps: reporter.showSteps,
    beginStep: reporter.beginStep,
    caughtUp: () => files.caughtUp(),
    async prepareCheckpoint() {
      const { skipped, error, warnings } = reporter
      const rest = { format, lease, layout, skipped, error, warnings, ...notes, ...(await files.save()) }
      return async (position, partitions) => {
        const checkpoint = { ...rest, ...position, ...(error !== null && { retries, beforeError }) }
        await supervisor.saveCheckpoint(checkpoint, partitions).catch((cause: unknown) => {
          throw cause instanceof Failure ? cause : fault(cause)
        })
        if (error === null) beforeError = checkpoint
      }
    },
    skip(entry, reason) {
      // An item that failed because the storage did must not be skipped.
      files.to.draft.throwIfBroken()
      reporter.countSkipped()
      notes.reasons ??= []
      if (notes.reasons.length < REASONS_SHOWN) notes.reasons = [...notes.reasons, shorten(reason)]
      return files.skip(entry)
    },
    rememberSkipped: (id) => files.rememberSkipped(id),
    skippedSoFar: () => readSkippedIds(files.to.draft, resumed?.parts.ids ?? []),
  }
}

async function performWithFiles(job: Job, assignment: Assignment, supervisor: Supervisor): Promise<Outcome> {
  const definition = job['~internal']
  const { id, owner, group, locale, attempt } = assignment
  const { log, storage } = supervisor
  const args = await parseArgs(job, assignment.args).catch((error: unknown) => {
    throw error instanceof InvalidArgsError ? new Failure('mistake', error.message) : error
  })
  const strategy = strategyOf(definition)
  if (definition.partitioned) Object.assign(strategy, partitionedStrategy(definition, assignment.stage))
  let output = outputFor(definition, args)
  if (output?.headers && assignment.isTranslated)
    output = output.headers.replace(await translationOf(output.headers.texts, { assignment, supervisor }))
  const resumed = await strategy.resumeFrom(
    assignment.checkpoint,
    { layout: output?.layout ?? null, storage, retries: assignment.retries },
    log,
  )

  const draft = new Draft(storage, assignment.keyPrefix, resumed?.parts)
  const reporter = new Reporter(
    (progress) => supervisor.progress(progress, false),
    resumed,
    assignment.carried,
  )
  const warn: Warn = (key, values) => reporter.warn(runtime.translator()(key, values))
  const files = new RunFiles({ output, args, draft, log, warn }, strategy)
  const deferred = new Deferred(log, supervisor.releasing)
  // The job gets a signal of its own, which a snooze or the item loop can fire too.
  const own = new AbortController()
  const { signal } = own
  const snoozer = new Snoozer(reporter, own)
  const abort = (): void => own.abort(new DOMException('The run is stopping on this worker.', 'AbortError'))
  const runtime: Runtime = runtimeFor(assignment, supervisor, { resumed, files, reporter, abort })

  let grace: NodeJS.Timeout | undefined
  // A job that ignores the signal is left behind, so its files and whatever it holds are released without it.
  const abandon = (): void => {
    own.abort(supervisor.signal.reason)
    void files.close()
    grace = setTimeout(() => {
      warnOfIgnoredSignal(log, job.name)
      void deferred.callAll()
    }, GRACE_MS)
  }
  supervisor.signal.addEventListener('abort', abandon)
  try {
    const writer = await files.open(resumed)
    if (assignment.onlySkipped) runtime.onlySkipped = await readSkippedIds(draft, [assignment.onlySkipped])
    supervisor.signal.throwIfAborted()
    const input = (definition.input && (await openInput(assignment.input, storage, deferred.add))) as JobInput
    const context = {
      id,
      args,
      owner,
      group,
      locale,
      attempt,
      signal,
      log,
      output: writer && strategy.guardsOutput ? runtime.guard.guard(writer) : writer,
      input,
      progress: reporter.report,
      warn: reporter.warn,
      defer: deferred.add,
    }
    const { wakeData } = assignment
    if (definition.kind === 'plain')
      Object.assign(context, { snooze: snoozer.snooze, wakeData: wakeData && JSON.parse(wakeData) })
    const value = await snoozer.watch(() => strategy.perform(context, runtime), GRACE_MS)
    if (snoozer.outcome) return snoozer.outcome
    if (value instanceof Halt) return { kind: value.kind }
    signal.throwIfAborted()
    if (reporter.error !== null && (value === undefined || value === null))
      throw new Failure('mistake', reporter.error)
    const returned = toResult(value, assignment.resultBytes)
    const reasons = { [definition.kind === 'import' ? 'reasons' : 'itemReasons']: runtime.notes.reasons }
    const result: JobResult = { ...returned, ...reasons, ...(await strategy.finish(files)) }
    if (runtime.notes.leftOut) result.leftOut = runtime.notes.leftOut
    if (definition.retrySkipped) result.retry = await files.finishIds()
    return { kind: 'finished', result }
  } catch (error) {
    if (snoozer.outcome) return snoozer.outcome
    // If the storage has failed, that is the cause, whatever the job made of it.
    throw draft.failure && !supervisor.signal.aborted ? fault(draft.failure) : error
  } finally {
    supervisor.progress(reporter.close(), true)
    supervisor.signal.removeEventListener('abort', abandon)
    clearTimeout(grace)
    const [parts] = await Promise.all([definition.writesFiles ? files.close() : [], deferred.callAll()])
    if (definition.writesFiles) supervisor.keepSkipped?.({ parts, reasons: runtime.notes.reasons ?? [] })
  }
}

/** Executes a job once: opens its output, performs it, and completes or discards what it wrote. */
export async function execute(job: Job, assignment: Assignment, supervisor: Supervisor): Promise<Outcome> {
  try {
    return await performWithFiles(job, assignment, supervisor)
  } catch (error) {
    if (!(error instanceof StartOver)) throw error
    supervisor.log.warn(error.message)
    return { kind: 'start-over', cause: error.flaw.cause, partitions: error.partitions }
  }
}
