import { setTimeout as sleep } from 'node:timers/promises'
import { isPermanent } from '../../base/errors.js'
import type { ItemContext } from '../../jobs/enumerable.js'
import { Failure } from '../failure.js'
import { Halt, type Runtime } from '../runtime.js'
import type { Entry, ItemJob } from './entry.js'
import { isThenable } from './lookahead.js'
import { isConnectionError } from './outages.js'
import { skipItem } from './skip.js'

/** This many connection failures, with no success between them, count as an outage. */
const OUTAGE_ITEMS = 10
/** Failed items queue behind a suspect, to keep the list of skipped items in order. This bounds that queue. */
const MOST_HELD = 1000
const FIRST_BACKOFF_MS = 100
const LONGEST_BACKOFF_MS = 5000

/** A `suspect` is an item that could not connect. Only later items show whether that was its own fault or an outage. */
type Verdict = 'skip' | 'wait' | 'suspect'

interface Held {
  entry: Entry
  error: unknown
  verdict: Verdict
  failedAt: number
  /** True while `#tryAgain` has given the item to the job, so that nothing else skips it or tries it meanwhile. */
  isBeingTried?: boolean
}

/** Makes the function that calls the job for one item alone. */
export function oneByOne(job: ItemJob): (item: unknown, context: ItemContext) => unknown {
  const { prepare, forEach, forBatch } = job
  const call =
    forEach?.bind(job) ?? ((value: unknown, context: ItemContext) => forBatch?.call(job, [value], context))
  if (!prepare) return call
  return (item, context) => {
    const value = prepare(item)
    return isThenable(value) ? value.then((ready) => call(ready, context)) : call(value, context)
  }
}

/** Decides what becomes of the items that throw: each fails the run, is skipped, or is tried again when an outage is over. */
export class ItemFailures {
  /** A logical clock that ticks at each failure and recovery. It shows whether an item was tried before or after them. */
  clock = 0
  /** Whether an item has failed the attempt. If none has, an error that ends the loop is the source's or a hook's. */
  hasThrown = false
  /** The failed items that are not yet skipped, in the order in which they failed. */
  readonly held: Held[] = []
  #recoveredAt = 0
  /** The highest index that succeeded while items were held. No checkpoint can be saved before such an item. */
  #lastSucceeded = -1
  #waiting: Promise<void> | undefined

  constructor(
    private readonly job: ItemJob,
    private readonly context: ItemContext,
    private readonly runtime: Runtime,
    private readonly checkpointBefore: (entry: Entry) => Promise<void>,
    /** For a job whose items vanish: the keys of the items that have failed. */
    private readonly failedKeys: Set<Entry['key']> | undefined,
  ) {}

  /** Whether an error fails the attempt whichever item it is about, so that a batch need not be halved to find that item. */
  isFatal(error: unknown): boolean {
    const { onItemError } = this.job
    return (
      this.context.signal.aborted || onItemError === 'fail' || (onItemError === 'skip' && isPermanent(error))
    )
  }

  /** Resolves when the loop may go on to the next item. Rejects to end the loop, with a `Halt` if a stop was asked for. */
  async onError(entry: Entry, error: unknown): Promise<void> {
    const held = { entry, error, verdict: await this.#verdictOn(entry, error), failedAt: ++this.clock }
    this.held.push(held)
    this.failedKeys?.add(entry.key)
    // A concurrent item that began during an outage may fail only after it is over.
    if (held.verdict === 'suspect' && entry.triedAt < this.#recoveredAt) await this.#tryAgain(held)
    while (this.#waiting || this.#isOutage()) {
      this.#waiting ??= this.#waitOut().finally(() => {
        this.#waiting = undefined
      })
      await this.#waiting
    }
    await this.#skipSettled()
  }

  /** An item has succeeded, so the suspects that had failed before it began did so for their own reasons, and are skipped. */
  async onSuccess({ index, triedAt }: Pick<Entry, 'index' | 'triedAt'>): Promise<void> {
    this.#lastSucceeded = Math.max(this.#lastSucceeded, index)
    if (!this.#waiting) await this.#skipSettled(triedAt)
  }

  /** Skips the suspects that are left when the items have run out. */
  skipRest(): Promise<void> {
    return this.#skipSettled(Infinity)
  }

  /** Saves the work up to the first item that is held, if nothing after that item has been done. */
  async saveWorkSoFar(): Promise<void> {
    const [first] = this.held
    const isCleanCut =
      first && first.entry.index > this.#lastSucceeded && !this.held.some(({ entry }) => entry.hasWritten)
    if (isCleanCut) await this.checkpointBefore(first.entry)
  }

  /** The error with which to give up an execution that has met an outage, and cannot wait it out in place. */
  forOutage(error: unknown): unknown {
    const canResume = this.job.cursor && this.job.onItemError !== 'fail'
    return canResume ? new Failure('unreachable', 'A connection failed.', { cause: error }) : error
  }

  async #verdictOn(entry: Entry, error: unknown): Promise<Verdict> {
    const { onItemError } = this.job
    let verdict: unknown = 'fail'
    if (!this.isFatal(error) && typeof onItemError === 'function')
      verdict = await onItemError(error, entry.item)
    else if (!this.isFatal(error)) return isConnectionError(error) ? 'suspect' : 'skip'
    if (verdict === 'skip' || verdict === 'wait') return verdict
    this.#blame(entry)
    if (verdict === 'fail') throw error
    throw new Failure('mistake', "`onItemError` must return 'skip', 'wait' or 'fail'.", { cause: error })
  }

  /** Notes that this item ends the execution, so that the next one saves a checkpoint just before it. */
  #blame({ index }: Entry): void {
    this.hasThrown = true
    this.runtime.supervisor.threw(index)
  }

  #unsettled(): Held[] {
    return this.held.filter(({ verdict, isBeingTried }) => verdict !== 'skip' && !isBeingTried)
  }

  #isOutage(): boolean {
    const unsettled = this.#unsettled()
    return unsettled.length >= OUTAGE_ITEMS || unsettled.some(({ verdict }) => verdict === 'wait')
  }

  /** Skips the held items in order, as far as their fate is clear. That includes the suspects that had failed by `time`. */
  async #skipSettled(time = 0): Promise<void> {
    const { held } = this
    for (let first = held[0]; first; first = held[0]) {
      const isSettled = first.verdict === 'skip' || first.failedAt <= time || held.length > MOST_HELD
      if (!isSettled || first.verdict === 'wait' || first.isBeingTried) return
      held.shift()
      await skipItem(this.job, this.context, this.runtime, first.entry, first.error)
    }
  }

  /** Gives a held item to the job again. Resolves to true if it succeeded or is to be skipped, or false if it must wait. */
  async #tryAgain(held: Held): Promise<boolean> {
    const { entry } = held
    if (!this.held.includes(held)) return true
    if (entry.hasWritten) {
      this.#blame(entry)
      throw this.forOutage(held.error)
    }
    const call = this.runtime.guard.watch(this.context)
    entry.triedAt = this.clock
    held.isBeingTried = true
    try {
      await oneByOne(this.job)(entry.item, call.context)
      call.end()
    } catch (error) {
      entry.hasWritten = call.end()
      Object.assign(held, { error, verdict: await this.#verdictOn(entry, error), failedAt: ++this.clock })
      return held.verdict === 'skip'
    } finally {
      held.isBeingTried = false
    }
    this.held.splice(this.held.indexOf(held), 1)
    this.#lastSucceeded = Math.max(this.#lastSucceeded, entry.index)
    return true
  }

  /** Waits out an outage: retries held items with a backoff until one gets through, and then tries each of the others. */
  async #waitOut(): Promise<void> {
    const { runtime, context } = this
    const giveUpAt = Date.now() + runtime.assignment.outageWait
    const tryOthersAt = Date.now() + Math.min(LONGEST_BACKOFF_MS, runtime.assignment.outageWait / 2)
    const [first, ...others] = this.#unsettled() as [Held, ...Held[]]
    context.log.warn({ err: first.error }, 'The items cannot connect, so the run waits')
    await this.saveWorkSoFar()
    runtime.supervisor.waiting?.(true)
    for (let round = 0; ; round++) {
      await this.#backOff(Math.min(FIRST_BACKOFF_MS * 2 ** round, LONGEST_BACKOFF_MS, giveUpAt - Date.now()))
      // The host of `first` may be down for good, so in a long outage one of the others is tried too. That is put off,
      // because the two change places if the outage ends between their tries.
      const other = Date.now() >= tryOthersAt && others[round % others.length]
      if ((await this.#tryAgain(first)) || (other && (await this.#tryAgain(other)))) break
      if (Date.now() >= giveUpAt)
        throw new Failure('outage', 'The outage has lasted too long.', { cause: first.error })
    }
    runtime.supervisor.waiting?.(false)
    this.#recoveredAt = ++this.clock
    const isUntried = ({ entry }: Held): boolean => entry.triedAt < this.#recoveredAt
    for (let next = this.#unsettled().find(isUntried); next; next = this.#unsettled().find(isUntried))
      await this.#tryAgain(next)
  }

  /** Sleeps in short spells, so that a pause or a deploy does not have to wait for the outage. */
  async #backOff(ms: number): Promise<void> {
    const { signal } = this.context
    for (const until = Date.now() + ms; Date.now() < until; ) {
      await sleep(Math.min(FIRST_BACKOFF_MS, until - Date.now()))
      signal.throwIfAborted()
      if (this.runtime.supervisor.shouldStop(0)) throw new Halt('stopped')
    }
  }
}
