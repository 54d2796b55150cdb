import { handled } from '../../base/timing.js'
import type { ItemContext } from '../../jobs/enumerable.js'
import { DONE } from '../../outputs/output.js'
import { Failure } from '../failure.js'
import type { OutputGuard } from '../output-guard.js'
import type { Entry, ItemJob } from './entry.js'
import type { ItemFailures } from './failures.js'
import { isThenable } from './lookahead.js'
import { isConnectionError } from './outages.js'

/** A batch is cut short when its items hold this many characters, so that long items cannot fill the memory. */
const MOST_CHARACTERS = 8_000_000

/** An item of a batch, with what `prepare` made of it. */
type Member = Entry & { value?: unknown; failure?: { error: unknown } }

/** Gathers the loop's items, and hands them to the job's `forBatch`. An item counts as done once its batch is. */
export class Batches {
  #gathered: Member[] = []
  #characters = 0
  /** The batch that is being done while the next is gathered. */
  underWay: Promise<void> = DONE

  constructor(
    private readonly job: ItemJob,
    private readonly context: ItemContext,
    private readonly guard: OutputGuard,
    private readonly failures: ItemFailures,
    private readonly onDone: (items: number) => void,
  ) {}

  get isGathering(): boolean {
    return this.#gathered.length > 0
  }

  /** Adds an item. If that fills the batch, it sends the batch and returns a promise to await before adding more. */
  add(entry: Entry): Promise<void> | undefined {
    this.#gathered.push(entry)
    this.#characters += this.job.charactersIn?.(entry.item) ?? 0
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
    const members = this.#gathered
    if (members.length === 0) return
    this.#gathered = []
    this.#characters = 0
    await this.#prepare(members)
    await this.underWay
    if (inBackground) this.underWay = handled(this.#run(members))
    else await this.#run(members)
  }

  async #prepare(members: Member[]): Promise<void> {
    const { prepare } = this.job
    for (const member of members) {
      try {
        const value = prepare ? prepare(member.item) : member.item
        member.value = prepare && isThenable(value) ? await value : value
      } catch (error) {
        member.failure = { error }
      }
    }
  }

  /** Calls `forBatch`. If it throws and items may be skipped, each half is tried in turn, until the failing items are found. */
  async #run(members: Member[]): Promise<void> {
    const { job, failures } = this
    const ready = members.filter(({ failure }) => !failure)
    const [first] = ready
    const isDoomed = job.onItemError === 'fail' && ready.length < members.length
    const thrown = first && !isDoomed ? await this.#call(ready) : undefined
    if (first && thrown && (ready.length === 1 || failures.isFatal(thrown.error))) {
      Object.assign(first, { failure: thrown, hasWritten: thrown.hasWritten })
    } else if (thrown) {
      if (thrown.hasWritten) throw this.#refusalToRewrite(thrown.error)
      const middle = members.indexOf(ready[Math.ceil(ready.length / 2)] as Member)
      await this.#run(members.slice(0, middle))
      return this.#run(members.slice(middle))
    }
    for (const member of members) if (member.failure) await failures.onError(member, member.failure.error)
    this.onDone(members.length)
  }

  /** Resolves to what `forBatch` threw, if it did. */
  async #call(members: Member[]): Promise<{ error: unknown; hasWritten: boolean } | undefined> {
    const { job, failures } = this
    const triedAt = failures.clock
    this.context.signal.throwIfAborted()
    const call = this.guard.watch(this.context)
    try {
      await job.forBatch?.(
        members.map(({ value }) => value),
        call.context,
      )
      call.end()
    } catch (error) {
      ;(members[0] as Member).triedAt = triedAt
      return { error, hasWritten: call.end() }
    }
    await failures.onSuccess({ index: (members.at(-1) as Member).index, triedAt })
    return undefined
  }

  #refusalToRewrite(error: unknown): unknown {
    if (isConnectionError(error)) return this.failures.forOutage(error)
    return new Failure(
      'mistake',
      '`forBatch` threw after it had written to the output, so trying its items again would write them twice. Write last, and only values that fit their columns.',
      { cause: error },
    )
  }
}
