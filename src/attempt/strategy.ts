import type { JobLogger } from '../base/log.js'
import type { CommandSettings } from '../jobs/command.js'
import type { EnumerableSettings } from '../jobs/enumerable.js'
import type { JobContext, JobInternals, JobSettings } from '../jobs/job.js'
import type { PlainSettings } from '../jobs/plain.js'
import { type Checkpoint, flawOf, type ResumeContext } from './checkpoint.js'
import { performCommand } from './command/perform.js'
import type { ResultFiles } from './execution.js'
import { performItems } from './items/perform.js'
import { jobForRun } from './items/retry-skipped.js'
import { type FileOpeners, openSkippedCsv, type RunFiles } from './run-files.js'
import type { Runtime } from './runtime.js'
import { matchesSteps, performSteps } from './steps/steps.js'

/** The parts of an execution that differ between kinds of job. Imports and partitions plug in by replacing some of them. */
export interface Strategy extends FileOpeners {
  /** Resolves to the checkpoint to carry on from, or to `null` to start at the beginning. */
  resumeFrom(stored: Checkpoint | null, now: ResumeContext, log: JobLogger): Promise<Checkpoint | null>
  perform(context: JobContext<unknown, unknown>, runtime: Runtime): unknown
  finish(files: RunFiles): Promise<ResultFiles>
  /** Whether the job's writes go through `runtime.guard`. That costs a little for each, so it is only for jobs that need it. */
  guardsOutput: boolean
}

export async function resumeIfUsable(
  stored: Checkpoint | null,
  now: ResumeContext,
  log: JobLogger,
): Promise<Checkpoint | null> {
  const flaw = stored && (await flawOf(stored, now))
  // A retry does the item that reported the error again.
  if (flaw?.cause === 'retried' && stored?.beforeError) return resumeIfUsable(stored.beforeError, now, log)
  if (flaw) log.warn(`${flaw.text}, so the run starts over`)
  return flaw ? null : stored
}

const USUAL: Omit<Strategy, 'perform' | 'guardsOutput'> = {
  resumeFrom: async () => null,
  openOutput: ({ output, args, draft, log, warn }, saved) => output?.open(args, draft, saved, log, warn),
  openSkipList: openSkippedCsv,
  finish: (files) => files.finish(),
}

function withSteps(job: PlainSettings): Pick<Strategy, 'resumeFrom' | 'perform'> {
  return {
    async resumeFrom(stored, now, log) {
      if (!stored || matchesSteps(stored.memo, job.steps ?? [])) return resumeIfUsable(stored, now, log)
      log.warn("The job's `steps` have changed since the checkpoint, so the run starts over")
      return null
    },
    perform: (...given) => performSteps(job, ...given),
  }
}

function ownParts(
  job: JobSettings,
  kind: JobInternals['kind'],
): Partial<Strategy> & Pick<Strategy, 'perform'> {
  if (kind === 'plain' && (job as PlainSettings).steps) return withSteps(job as PlainSettings)
  if (kind === 'plain') return { perform: (context) => (job as PlainSettings).perform(context) }
  if (kind === 'enumerable')
    return {
      perform: (context, runtime) =>
        performItems(jobForRun(job as EnumerableSettings, runtime), context, runtime),
    }
  if (kind === 'command') return { perform: (...given) => performCommand(job as CommandSettings, ...given) }
  // Any other kind brings its strategy along, so that only those who use it load its code.
  return (job as JobSettings & { strategy: Strategy }).strategy
}

export function strategyOf(job: JobInternals): Strategy {
  const guardsOutput = Boolean(job.steps) || (job.onItemError ?? 'fail') !== 'fail'
  return {
    ...USUAL,
    guardsOutput,
    ...(job.resumable && { resumeFrom: resumeIfUsable }),
    ...ownParts(job, job.kind),
  }
}
