import type { JobLogger } from '../../base/log.js'
import { type OpenSource, openSource, type Source } from '../../base/sources.js'
import { handled } from '../../base/timing.js'

export type Step = IteratorResult<unknown>

const END: Step = { done: true, value: undefined }

export function isThenable<T>(value: T | PromiseLike<T>): value is PromiseLike<T> {
  return typeof (value as PromiseLike<T> | undefined)?.then === 'function'
}

/**
 * A job's source of items, in which asking for an item is apart from taking it. So the loop can stop waiting
 * for a slow source, save a checkpoint, and come back for the same item.
 */
export class Lookahead {
  readonly #opened: Promise<OpenSource>
  #iterator: OpenSource['iterator'] | undefined
  /** The source's answer, from when it is asked for an item until that item is taken. */
  #answer: Step | PromiseLike<Step> | undefined
  #closed: Promise<unknown> | undefined

  constructor(
    opening: Promise<Source>,
    private readonly log: JobLogger,
  ) {
    this.#opened = opening.then(openSource)
    this.#answer = this.#opened.then(({ iterator }) => {
      this.#iterator = iterator
      return this.#closed ? END : iterator.next()
    })
  }

  /** Whether the source has begun on an item that has not been taken. */
  get isAsked(): boolean {
    return this.#answer !== undefined
  }

  /** Whether the source has yet to deliver the item that it was asked for. This stays true if the source threw. */
  get isWaiting(): boolean {
    return isThenable(this.#answer)
  }

  /** Asks the source for its next item. Further calls give the same answer until `take` is called. */
  ask(): Step | PromiseLike<Step> {
    try {
      this.#answer ??= this.#iterator?.next() as Step | PromiseLike<Step>
    } catch (error) {
      this.#answer = handled(Promise.reject(error))
    }
    return this.#answer
  }

  /** Resolves to the answer once it is there, and to `undefined` if the source throws. It does not take the item. */
  async peek(): Promise<Step | undefined> {
    const answer = this.ask()
    const step = await Promise.resolve(answer).catch(() => undefined)
    if (step && this.#answer === answer) this.#answer = step
    return step
  }

  take(step: Step): void {
    this.#answer = undefined
    // A source that has come to its end has closed itself.
    if (step.done) this.#closed ??= Promise.resolve()
  }

  /** Never rejects, because whatever ended the loop matters more than a failure to close. */
  close(): Promise<unknown> {
    const closeIt = (source: OpenSource): Promise<void> =>
      source
        .close(this.isWaiting)
        .catch((err: unknown) => this.log.warn({ err }, 'The items could not be closed'))
    this.#closed ??= this.#opened.then(closeIt, () => {})
    return this.#closed
  }
}
