import { randomUUID } from 'node:crypto'
import type { Checkpoint } from '../../attempt/checkpoint.js'
import type { Logger } from '../../base/log.js'
import type { Storage } from '../../files/storage.js'
import { CLEANUP_QUEUE, cleanupJobId } from '../queueing/queues.js'
import { isRunId } from '../record/ids.js'
import { type Change, move } from '../record/moves.js'
import { hasHadData, hasSavedWork, isKept, type Run } from '../record/run.js'
import { hasEnded } from '../record/snapshot.js'
import type { Runs } from '../runs.js'

/** A file's name starts with the lease under which it was written. */
function leaseOf(key: string): number {
  return Number.parseInt(key.slice(key.lastIndexOf('/') + 1), 10) || 0
}

function expiry(run: Run, now: number): Change | null {
  if (run.phase === 'expired' || run.expiresAt === null || run.expiresAt > now) return null
  const mails = run.mails.map((mail) => ({
    ...mail,
    to: '',
    token: '',
    typist: undefined,
    unsubscribeUrl: undefined,
    status: mail.status === 'sent' ? mail.status : ('failed' as const),
  }))
  const hadData = hasHadData(run) || undefined
  if (run.phase === 'succeeded') return move(run, 'expire', { result: null, hadData, mails })
  return {
    ...move(run, 'note', {
      mails: [],
      expiresAt: null,
      skippedSoFar: undefined,
      wakeData: undefined,
      input: run.input && null,
      startsOver: hasSavedWork(run) || run.startsOver,
    }),
    dropCheckpoint: true,
  }
}

/** The files of a run that has filled the disk would make other runs fail too, so they are not kept for a retry. */
function dropIfDiskFull(run: Run): Change | null {
  const hasFilledDisk = hasSavedWork(run) && /\b(ENOSPC|EDQUOT)\b/.test(run.cause?.message ?? '')
  return hasFilledDisk ? { ...move(run, 'note', { startsOver: true }), dropCheckpoint: true } : null
}

/** Removes what runs no longer need, from the storage and from their records. */
export class Cleanup {
  constructor(
    private readonly runs: Runs,
    private readonly storage: Storage,
    private readonly log: Logger,
  ) {}

  /** Deletes every file of an ended or forgotten run that its result or checkpoint does not need. */
  async prune(id: string): Promise<void> {
    // A retry may begin during this call, and its files must be kept. Leases are times in microseconds, so those
    // files have a lease above `now`.
    const now = this.runs.clock() * 1000
    const stored = await this.runs.records.readFull(id)
    const run = stored?.run ?? (await this.runs.archive?.read(id))
    if (!run) return this.deleteAll(id)
    if (!hasEnded(run.phase)) return
    const result = this.runs.statusOf(run) === 'succeeded' ? run.result : null
    const retryList = typeof result?.retry === 'object' ? result.retry.list : undefined
    // The uploaded file is kept only while the run, or its skipped rows, can be tried again.
    if (run.input !== undefined && !(stored && run.input && (run.phase === 'failed' || retryList)))
      await this.deleteInput(id)
    const checkpoint: Checkpoint | null = JSON.parse((!run.owesOnCancel && stored?.checkpoint) || 'null')
    // A split run's files are all kept, because its partitions' checkpoints name files that this checkpoint does not.
    if (checkpoint?.partitions !== undefined) return
    const lastLease = run.partitioned ? now : run.lease
    const needed = new Set(
      [
        result?.file,
        result?.skipped,
        retryList,
        run.phase === 'failed' ? run.retryOf?.list : undefined,
        ...Object.values(checkpoint?.parts ?? {}).flat(),
      ].map((part) => part?.key),
    )
    // A worker may still be storing what a cancelled run has skipped, so those parts are known only by their names.
    const keepsSkipped = stored && !result && isKept(run, this.runs.clock())
    const isNeeded = (key: string): boolean =>
      needed.has(key) || Boolean(keepsSkipped && /-skipped-\d+$/.test(key))
    await this.#deleteFiles(
      id,
      (key) => !isNeeded(key) && (!stored || run.phase !== 'failed' || leaseOf(key) <= lastLease),
    )
  }

  /** If `keep` has passed, drops the run's result, checkpoint and addresses. Then prunes its files. */
  async cleanUp(id: string, jobId?: string): Promise<void> {
    if (!isRunId(id)) throw new Error('The cleanup job does not name a run.')
    const run = await this.runs.records.read(id)
    const drop = (current: Run): Change | null =>
      expiry(current, this.runs.clock()) ?? dropIfDiskFull(current)
    const isEarly =
      run?.expiresAt &&
      run.phase !== 'expired' &&
      !drop(run) &&
      jobId?.startsWith(cleanupJobId('expire', run))
    if (isEarly) return this.#expireLater(run)
    // First, because a retry of the run must not find the partitions without their run's checkpoint.
    if (!run || (run.partitioned && drop(run))) await this.runs.partitions.remove(id)
    if (run) await this.runs.change(run, drop)
    else await this.runs.archive?.expire(id)
    await this.prune(id)
  }

  /** Cleans up after every run that has files, which removes what a crash or a lost job left behind. */
  async sweep(stopped: () => boolean): Promise<void> {
    let last: string | undefined
    for await (const key of this.storage.list(this.runs.keys.files)) {
      if (stopped()) return
      const id = key.split('/')[1]?.replace('input-', '')
      if (id === last || !isRunId(id)) continue
      last = id
      // A file that no lease has written came with the request, which may not have stored its run yet.
      const isOfRequest = key === this.runs.keys.inputFile(id) || leaseOf(key) === 0
      if (isOfRequest && (await this.runs.uploads.isUnderWay(id))) continue
      await this.cleanUp(id).catch((err: unknown) =>
        this.log.error({ err, runId: id }, "The sweep could not remove a run's files"),
      )
    }
  }

  async deleteAll(id: string): Promise<void> {
    await Promise.all([this.deleteInput(id), this.#deleteFiles(id, () => true)])
  }

  deleteInput(id: string): Promise<void> {
    return this.storage.delete(this.runs.keys.inputFile(id))
  }

  /** BullMQ ends a job's delay by the fastest clock among the workers, so an expiry may come too early for this one's. */
  #expireLater(run: Run): Promise<void> {
    const { id, expiresAt } = run
    const options = {
      jobId: `${cleanupJobId('expire', run)}-${randomUUID()}`,
      delay: Number(expiresAt) - this.runs.clock() + 1000,
    }
    return this.runs.queues.addMaintenance(CLEANUP_QUEUE, 'expire', { id }, options)
  }

  async #deleteFiles(id: string, unwanted: (key: string) => boolean): Promise<void> {
    const { storage } = this
    const keys: string[] = []
    for await (const key of storage.list(this.runs.keys.runFiles(id))) if (unwanted(key)) keys.push(key)
    for (const key of keys) await storage.delete(key)
  }
}
