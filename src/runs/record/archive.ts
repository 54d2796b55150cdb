import { UnavailableError } from '../../base/errors.js'
import type { Json } from '../../base/json.js'
import type { Logger } from '../../base/log.js'
import type { Clock } from '../../base/timing.js'
import { type Queues, STORE_QUEUE } from '../queueing/queues.js'
import { failFor, move } from './moves.js'
import type { Records } from './records.js'
import { type Run, statusOf, statusOfPhase } from './run.js'
import { hasEnded, type RunStatus } from './snapshot.js'
import { FORMAT, fromStored, type StoredRecord, toStored } from './stored.js'
import type { Tombstones } from './tombstones.js'

/**
 * What the host's store is given: JSON, to be given back whole. The fields named here are public, and
 * fit for columns of their own. It holds no args, addresses or links.
 */
export interface StoreRecord {
  format: number
  id: string
  job: string
  owner: string | null
  group: string | null
  /** `deleted` marks a run that was deleted: keep the row, or remove it. */
  status: RunStatus | 'deleted'
  /** Milliseconds since the epoch. */
  createdAt: number
  finishedAt: number | null
  [other: string]: Json
}

/** Keeps runs in the host's own database, for longer than Redis does. */
export interface Store {
  read(id: string): Promise<StoreRecord | null | undefined> | StoreRecord | null | undefined
  /** Inserts or replaces. The same record may be written more than once. */
  write(id: string, record: StoreRecord): unknown
}

function toStoreRecord(run: Run): StoreRecord {
  const stored = toStored({
    ...run,
    mails: [],
    cause: undefined,
    wakeData: undefined,
    owesOnCancel: undefined,
    hooks: undefined,
    movedAt: undefined,
  })
  return JSON.parse(JSON.stringify({ ...stored, group: run.group ?? null, revision: undefined }))
}

function asDeleted({ id, job, createdAt, finishedAt }: Run | StoreRecord): StoreRecord {
  return { format: FORMAT, id, job, owner: null, group: null, status: 'deleted', createdAt, finishedAt }
}

/** Copies runs to the host's store. A slow or failing store never holds a run up. */
export class Archive {
  /** The copies under way here, so that one run's are made in order. */
  readonly #copying = new Map<string, Promise<void>>()

  constructor(
    private readonly store: Store,
    private readonly records: Records,
    private readonly queues: Queues,
    private readonly tombstones: Tombstones,
    private readonly log: Logger,
    private readonly clock: Clock,
  ) {}

  /** Called on each status change. An end is copied by a BullMQ job, which survives this process. */
  async update(run: Run): Promise<void> {
    const record = toStoreRecord(run)
    const copyLater = (): Promise<void> =>
      this.queues.addMaintenance(
        STORE_QUEUE,
        'copy',
        { id: run.id, record },
        { jobId: `${run.id}-${run.version}` },
      )
    if (hasEnded(run.phase)) return copyLater()
    this.copy(record)
      .catch(copyLater)
      .catch((err: unknown) =>
        this.log.error({ err, runId: run.id }, 'The write to the store could not be queued'),
      )
  }

  copy(record: StoreRecord): Promise<void> {
    const { id } = record
    const copy = (this.#copying.get(id) ?? Promise.resolve()).then(() => this.#writeUntilCurrent(record))
    const settled = copy
      .catch((err: unknown) =>
        this.log.error({ err, runId: id }, 'The store could not be written; it will be tried again'),
      )
      .then(() => {
        if (this.#copying.get(id) === settled) this.#copying.delete(id)
      })
    this.#copying.set(id, settled)
    return copy
  }

  /** A run that Redis no longer has. */
  async read(id: string): Promise<Run | null> {
    const record = await this.#ask(id, () => this.store.read(id))
    if (!record || record.status === 'deleted') return null
    const run = fromStored({ ...record, revision: '' } as unknown as StoredRecord)
    if (hasEnded(run.phase)) return run
    // Redis lost it before it ended, so it never will.
    const lost = failFor({ ...run, phase: 'queued' }, 'lost', { finishedAt: null, expiresAt: null })
    return { ...run, ...lost.record, version: Number.MAX_SAFE_INTEGER }
  }

  /** Drops the result of a run that expired after Redis had let go of it. */
  async expire(id: string): Promise<void> {
    const run = await this.read(id)
    if (run?.phase !== 'succeeded' || statusOf(run, this.clock()) !== 'expired') return
    await this.store.write(
      id,
      toStoreRecord({ ...run, ...move(run, 'expire', { result: null }).record, version: run.version + 1 }),
    )
  }

  /** Tells the store that the run is deleted. If it fails, the caller must leave the run as it is. */
  async markDeleted(run: Run): Promise<void> {
    await this.#copying.get(run.id)
    await this.tombstones.add(run.id)
    await this.#ask(run.id, () => this.store.write(run.id, asDeleted(run))).catch(async (error: unknown) => {
      await this.unmarkDeleted(run)
      throw error
    })
  }

  /** For a run that could not be deleted after all. */
  unmarkDeleted(run: Run): Promise<void> {
    return this.tombstones.remove(run.id)
  }

  /** Resolves when the copies under way have been made or queued. */
  async idle(): Promise<void> {
    await Promise.all(this.#copying.values())
  }

  /** Another process may write a newer status at the same time, so each writer reads the record again afterwards. */
  async #writeUntilCurrent(first: StoreRecord): Promise<void> {
    const { id } = first
    if (!(await this.records.read(id))) {
      if (await this.tombstones.has(id)) return
      const stored = await this.store.read(id)
      if (stored && (stored.status === 'deleted' || (stored.version as number) > (first.version as number)))
        return
    }
    for (let record = first; ; ) {
      await this.store.write(id, record)
      const now = await this.records.read(id)
      if (!now || (statusOfPhase(now.phase) === record.status && now.generation === record.ticket)) break
      record = toStoreRecord(now)
    }
    // The run may have been deleted during the write.
    if (await this.tombstones.has(id)) await this.store.write(id, asDeleted(first))
  }

  async #ask<T>(id: string, call: () => T): Promise<Awaited<T>> {
    try {
      return await call()
    } catch (err) {
      this.log.error({ err, runId: id }, 'The store failed')
      throw new UnavailableError('The store is not reachable. Try again in a moment.', { cause: err })
    }
  }
}
