import { isPermanent } from '../../base/errors.js'
import { handled } from '../../base/timing.js'
import type { EnumerableSettings, ItemContext } from '../../jobs/enumerable.js'
import { DONE } from '../../outputs/output.js'
import { Failure } from '../failure.js'
import { isThenable } from './lookahead.js'

/** A batch is cut short when its items hold this many characters, so that long items cannot fill the memory. */
const MOST_CHARACTERS = 8_000_000

/** What a kind of job may add to the handling of each item. */
export interface ItemHooks {
  /** Turns an item into what the job's own function is given. If it throws, the item has failed. */
  prepare?(item: unknown): unknown
  charactersIn?(item: unknown): number
  /**
   * Lets the next batch be gathered and prepared while `forBatch` is still working on the last. Set it only if
   * `forBatch` cannot change what the source yields.
   */
  canReadAhead?: true
}

interface Entry {
  item: unknown
  index: number
  value: unknown
  failure?: { error: unknown }
}

/** Returns a view of `writer`, and of the writers of its sheets, that calls `onWrite` after each write that was accepted. */
function watched(writer: object, onWrite: () => void): object {
  return new Proxy(writer, {
    get(_, name) {
      const member = Reflect.get(writer, name)
      if (typeof member !== 'function') return member
      return (...args: unknown[]) => {
        const result = member.apply(writer, args)
        if (name === 'sheet') return watched(result, onWrite)
        onWrite()
        return result
      }
    },
  })
}

function watchingOutput(context: ItemContext, onWrite: () => void): ItemContext {
  const output = watched(context.output as object, onWrite)
  return new Proxy(context, {
    get: (target, name) => (name === 'output' ? output : Reflect.get(target, name)),
  })
}

/** Gathers the loop's items, and hands them to the job's `forBatch`. An item counts as done once its batch is. */
export class Batches {
  #gathered: Entry[] = []
  #characters = 0
  #nextIndex: number
  /** The batch that is being done while the next is gathered. */
  underWay: Promise<void> = DONE

  constructor(
    private readonly job: EnumerableSettings & ItemHooks,
    private readonly context: ItemContext,
    private done: number,
    private readonly report: {
      count(done: number): void
      /** Skips the item, or ends the loop by throwing. */
      onError(item: unknown, index: number, error: unknown): Promise<void>
    },
  ) {
    this.#nextIndex = done
  }

  get isGathering(): boolean {
    return this.#gathered.length > 0
  }

  /** Adds an item. If that fills the batch, it sends the batch and returns a promise to await before adding more. */
  readonly add = (item: unknown): Promise<void> | undefined => {
    this.#gathered.push({ item, index: this.#nextIndex++, value: item })
    this.#characters += this.job.charactersIn?.(item) ?? 0
    return this.#gathered.length < this.job.batchSize && this.#characters < MOST_CHARACTERS
      ? undefined
      : this.#dispatch(this.job.canReadAhead && this.job.concurrency === 1)
  }

  /** Sends the gathered items even if they do not fill a batch, and waits for any batch that runs in the background. */
  async flush(): Promise<void> {
    await this.#dispatch()
    await this.underWay
  }

  async #dispatch(inBackground = false): Promise<void> {
    const { job } = this
    const entries = this.#gathered
    if (entries.length === 0) return
    this.#gathered = []
    this.#characters = 0
    if (job.prepare) await this.#prepare(entries, job.prepare)
    await this.underWay
    if (inBackground) this.underWay = handled(this.#run(entries))
    else await this.#run(entries)
  }

  async #run(entries: Entry[]): Promise<void> {
    const { job, report } = this
    const ready = entries.filter(({ failure }) => !failure)
    if (ready.length === entries.length || job.onItemError === 'skip') await this.#runOrHalve(ready)
    // Failures are reported last, so that the list of skipped items is in the items' order.
    for (const { item, index, failure } of entries)
      if (failure) await report.onError(item, index, failure.error)
    this.done += entries.length
    report.count(this.done)
  }

  async #prepare(entries: Entry[], prepare: (item: unknown) => unknown): Promise<void> {
    for (const entry of entries) {
      try {
        const value = prepare(entry.item)
        entry.value = isThenable(value) ? await value : value
      } catch (error) {
        entry.failure = { error }
      }
    }
  }

  /** Calls `forBatch`. If it throws and items may be skipped, each half is tried in turn, until the failing items are found. */
  async #runOrHalve(entries: Entry[]): Promise<void> {
    const { job, context } = this
    const [first] = entries
    if (!first) return
    context.signal.throwIfAborted()
    let hasWritten = false
    const onWrite = (): void => {
      hasWritten = true
    }
    try {
      await job.forBatch?.(
        entries.map(({ value }) => value),
        job.output && job.onItemError === 'skip' ? watchingOutput(context, onWrite) : context,
      )
    } catch (error) {
      if (job.onItemError === 'fail' || context.signal.aborted || isPermanent(error))
        return this.report.onError(first.item, first.index, error)
      if (entries.length === 1) {
        first.failure = { error }
        return
      }
      if (hasWritten)
        throw new Failure(
          'mistake',
          '`forBatch` threw after it had written to the output, so trying its items again would write them twice. Write last, and only values that fit their columns.',
          { cause: error },
        )
      const half = Math.ceil(entries.length / 2)
      await this.#runOrHalve(entries.slice(0, half))
      await this.#runOrHalve(entries.slice(half))
    }
  }
}
