import { messageOf } from '../../attempt/failure.js'
import { InvalidOptionsError } from '../../base/errors.js'
import type { Logger } from '../../base/log.js'
import { settlesWithin } from '../../base/timing.js'
import { isMounted, type Storage } from '../../files/storage.js'
import { isSetUpWrongly, tryStorage } from '../../files/trial.js'
import type { Keys } from '../keys.js'
import { newRunId } from '../record/ids.js'

/** A trial costs requests, so its result is used for a while. */
const PASSED_MS = 10_000
const FAILED_MS = 1000
const LONGEST_TRIAL_MS = 3000

/** Whether this process can use the storage. It logs each change, and not each failure. */
export class StorageHealth {
  #writes = false
  #failure: unknown
  #latest: Promise<unknown> | undefined
  #standsUntil = 0

  constructor(
    /** `undefined` if no job has files. */
    private readonly storage: Storage | undefined,
    private readonly keys: Keys,
    private readonly log: Logger,
  ) {}

  /** At start: throws if the storage is set up wrongly. One that is only out of reach may come back. */
  async require(use: 'reading' | 'writing'): Promise<void> {
    if (!this.#writes) this.#standsUntil = 0
    this.#writes ||= use === 'writing'
    const cause = await this.failure()
    if (!isSetUpWrongly(cause)) return
    this.#writes = false
    throw new InvalidOptionsError(
      `the storage cannot be used for ${use} (${messageOf(cause)}). Check its folder or bucket, and this process's permissions or credentials.`,
      { cause },
    )
  }

  /** Resolves to what is wrong, if anything. */
  async failure(): Promise<unknown> {
    if (!this.storage) return undefined
    // Checking that the folder is mounted is cheap, so every call does it, and drops the cached result if the folder has gone.
    if (!(await isMounted(this.storage)) && this.#standsUntil < Infinity) this.#standsUntil = 0
    if (Date.now() >= this.#standsUntil) this.#latest = this.#try(this.storage)
    return this.#latest
  }

  async #try(storage: Storage): Promise<unknown> {
    this.#standsUntil = Infinity
    let err: unknown
    const trial = tryStorage(storage, this.keys.runFiles(newRunId()), this.#writes).catch(
      (error: unknown) => {
        err = error
      },
    )
    if (!(await settlesWithin(trial, LONGEST_TRIAL_MS))) err = new Error('The storage does not answer.')
    if (err && !this.#failure)
      this.log.error({ err }, 'The storage cannot be used, so runs with files cannot be done')
    if (!err && this.#failure) this.log.info({}, 'The storage works again')
    this.#failure = err
    this.#standsUntil = Date.now() + (err ? FAILED_MS : PASSED_MS)
    return err
  }
}
