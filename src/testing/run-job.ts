import { Readable } from 'node:stream'
import { buffer } from 'node:stream/consumers'
import { setImmediate as nextTurn } from 'node:timers/promises'
import type { Checkpoint } from '../attempt/checkpoint.js'
import { execute } from '../attempt/execute.js'
import type { Outcome, Stage } from '../attempt/execution.js'
import { messageOf } from '../attempt/failure.js'
import { CURSOR_IGNORED, isVanishing } from '../attempt/items/cursors.js'
import type { Carried, Progress } from '../attempt/progress.js'
import { checkGroup, checkOwner, integer, optional, shape, when } from '../base/checks.js'
import { InvalidOptionsError } from '../base/errors.js'
import type { Json } from '../base/json.js'
import { loggerFrom } from '../base/log.js'
import type { DraftStorage } from '../files/draft.js'
import type { StoredFile } from '../files/storage.js'
import { encodeArgs, parseArgs } from '../jobs/args.js'
import type { Job } from '../jobs/job.js'
import { checkChanges, type ReadingChanges } from '../jobs/reading.js'
import type { RunInput } from '../requests/upload.js'
import { checkFit, checkUpload, release, storeUpload } from '../requests/upload.js'
import { DEFAULT_LIMITS } from '../runs/settings.js'
import { Catalogues, checkLocale } from '../texts/catalogues.js'

export interface RunJobOptions {
  /** Checkpoint after every so many items or steps, drop everything else, and resume, as after a deploy. */
  interruptEvery?: number
  /** Becomes `context.signal`. */
  signal?: AbortSignal
  /** Becomes `context.owner`. Default: `null`. */
  owner?: string | number
  /** Becomes `context.group`. Default: `null`. */
  group?: string | number | null
  /** The file for a job with `input`. */
  input?: RunInput
  /** Becomes `context.wakeData` after the job's first snooze. No snooze really waits. */
  wakeData?: unknown
  /** For an import: any parts of how the file is to be read. There is no review here, so doubts become warnings or a refusal. */
  reading?: ReadingChanges
  /** Becomes `context.locale`, and the language of an import's reasons and of our own warnings. Default: `'en'`. */
  locale?: string
}

interface FileContent {
  name: string
  type: string
  size: number
  bytes: Buffer
  /** The bytes as UTF-8, without a byte-order mark. */
  text(): string
}

export interface RunJobResult {
  result: { url: string | null; data: Json }
  /** The reports that a page would have got, coalesced as in a worker. The last is always there. */
  progress: Progress[]
  file: FileContent | null
  /** The CSV of skipped items. */
  skipped: FileContent | null
  warnings: string[]
  /** How often the job was interrupted and resumed. */
  interruptions: number
  snoozes: number
}

const MOST_SNOOZES = 10_000

const checkOptions = shape({
  owner: optional(checkOwner),
  group: checkGroup,
  input: checkUpload,
  reading: optional(checkChanges),
  locale: optional(checkLocale),
  wakeData: (value) => encodeArgs(value, DEFAULT_LIMITS.argsBytes) || undefined,
  interruptEvery: optional(integer(1)),
  signal: optional(when<AbortSignal>((value) => value instanceof AbortSignal, 'an AbortSignal')),
})

/** Does a job in this process, with no Redis and files in memory. It makes one attempt, and throws what the job throws. */
export async function runJob<Input>(
  job: Job<Input>,
  args?: NoInfer<Input>,
  options: RunJobOptions = {},
): Promise<RunJobResult> {
  const {
    owner = null,
    group = null,
    input: upload,
    reading,
    wakeData,
    locale = 'en',
    interruptEvery = Infinity,
    signal = new AbortController().signal,
  } = checkOptions(options, 'runJob')
  if (interruptEvery < Infinity && !job['~internal'].resumable) {
    throw new InvalidOptionsError(
      '`interruptEvery` needs an enumerable job with a `cursor`, or a job with `steps`.',
    )
  }
  const stored = encodeArgs(args, DEFAULT_LIMITS.argsBytes)
  await parseArgs(job, stored)

  const files = new Map<string, Buffer>()
  const storage: DraftStorage = {
    write: async (key, source) => void files.set(key, await buffer(source)),
    read: async (key) => Readable.from([files.get(key)]),
    size: async (key) => files.get(key)?.length ?? null,
  }
  const contentOf = (file: StoredFile | null): FileContent | null => {
    const bytes = file && (files.get(file.key) as Buffer)
    return (
      bytes && {
        name: file.name,
        type: file.type,
        size: file.size,
        bytes,
        text: () => new TextDecoder().decode(bytes),
      }
    )
  }
  checkFit(job, { input: upload, reading })
  const input = upload && {
    key: 'input',
    name: upload.name,
    locale,
    reading,
    ...(await storeUpload(storage, 'input', upload, job['~internal'].input?.maxBytes as number).finally(() =>
      release(options.input),
    )),
  }
  const progress: Progress[] = []
  const texts = new Catalogues({}).translator(locale)
  let lease = 0
  let interruptions = 0
  let snoozes = 0
  let snoozedMs = 0
  let carried: Carried | undefined
  let partitions: Json[] = []

  /** Takes the run, or one stage of it, to its end. */
  async function complete(
    stage?: Stage,
    report = (one: Progress): unknown => progress.push(one),
  ): Promise<{ outcome: Outcome; last: Checkpoint }> {
    for (let saved = 'null'; ; ) {
      const checkpoint: Checkpoint | null = JSON.parse(saved)
      const stopAt = (checkpoint?.done ?? 0) + interruptEvery
      const assignment = {
        id: '0'.repeat(32),
        owner,
        group,
        locale,
        attempt: 1,
        lease: ++lease,
        args: stored,
        checkpoint,
        input,
        texts,
        carried,
        wakeData: carried && wakeData,
        threwAt: [],
        retries: 0,
        format: 1,
        keyPrefix: `test/${lease}`,
        resultBytes: DEFAULT_LIMITS.resultBytes,
        stateBytes: DEFAULT_LIMITS.stateBytes,
        outageWait: DEFAULT_LIMITS.outageWait,
      }
      const outcome = await execute(
        job,
        { ...assignment, stage: structuredClone(stage) },
        {
          signal,
          storage,
          log: loggerFrom(() => {}),
          shouldStop: (done) => done >= stopAt || signal.aborted,
          onStop() {},
          threw() {},
          progress: report,
          describeError: messageOf,
          async saveCheckpoint(next, values) {
            saved = JSON.stringify(next)
            if (values) partitions = JSON.parse(JSON.stringify(values))
          },
        },
      )
      const last: Checkpoint = JSON.parse(saved)
      if (outcome.kind === 'snoozed') {
        if (++snoozes > MOST_SNOOZES || snoozedMs >= DEFAULT_LIMITS.snoozeWait)
          throw new Error(
            `The job is still snoozing after ${snoozes - 1} snoozes. Does it need \`wakeData\`?`,
          )
        snoozedMs += outcome.ms
        carried = { progress: progress.at(-1) as Progress, pace: null }
        // The timers of whatever stands in for the outside service get their turn.
        await nextTurn()
        continue
      }
      if (outcome.kind !== 'stopped') return { outcome, last }
      interruptions++
      // Otherwise a job that ignores its cursor would go round for ever.
      const hasMoved = isVanishing(job['~internal'] as { cursor?(): unknown })
        ? last?.done !== checkpoint?.done
        : JSON.stringify(last?.cursor) !== JSON.stringify(checkpoint?.cursor)
      if (checkpoint && !hasMoved) throw new Error(CURSOR_IGNORED)
    }
  }

  /** One after another. */
  async function completePartitions(split: Checkpoint): Promise<Outcome> {
    const finished: Checkpoint[] = []
    let earlier = 0
    for (const value of partitions) {
      const { total } = split
      const report = (one: Progress): unknown => {
        const done = earlier + (one.done ?? 0)
        return progress.push({
          ...one,
          done,
          total,
          percentage: total ? Math.min(99, Math.floor((done * 100) / total)) : null,
        })
      }
      const { last } = await complete({ kind: 'partition', value, state: split.state }, report)
      finished.push(last)
      earlier += last.done
    }
    return (await complete({ kind: 'join', split, finished })).outcome
  }

  const first = await complete()
  const outcome = first.outcome.kind === 'stage-done' ? await completePartitions(first.last) : first.outcome
  const { url, data, file, skipped } = (outcome as Outcome & { kind: 'finished' }).result
  progress.push({ ...(progress.pop() as Progress), percentage: 100, etaMs: null })
  return {
    result: { url, data },
    progress,
    file: contentOf(file),
    skipped: contentOf(skipped),
    warnings: progress.at(-1)?.warnings ?? [],
    interruptions,
    snoozes,
  }
}
