import type { Logger } from '../base/log.js'
import type { Connection } from '../redis/connection.js'
import type { Keys } from './keys.js'
import { Partitions } from './partitions/partitions.js'
import { Tally } from './partitions/tally.js'
import { Lines } from './queueing/lines.js'
import { Owners } from './queueing/owners.js'
import { CLEANUP_QUEUE, MAIL_QUEUE, Queues } from './queueing/queues.js'
import { OwnerSlots } from './queueing/slots.js'
import { Archive } from './record/archive.js'
import { isRunId } from './record/ids.js'
import type { Change } from './record/moves.js'
import { Records } from './record/records.js'
import { isDelayed, type Run, statusOfPhase } from './record/run.js'
import { hasEnded, type Snapshot } from './record/snapshot.js'
import { NO_PLACE, type Place, toSnapshot } from './record/to-snapshot.js'
import type { RunSettings } from './settings.js'
import { Uploads } from './upkeep/uploads.js'

/** Long enough for any process between storing a run and adding its BullMQ job. */
const SHORTEST_CHECK_MS = 2000

/** Reads and changes runs, and keeps all that follows from a record in step with it. */
export class Runs {
  readonly records: Records
  readonly lines: Lines
  readonly owners: Owners
  readonly queues: Queues
  readonly slots: OwnerSlots
  readonly partitions: Partitions
  readonly uploads: Uploads
  readonly archive: Archive | undefined
  readonly #settling = new Set<Promise<void>>()
  /** Told of each status change made by this process. */
  onStatus: (run: Run) => void = () => {}

  constructor(
    private readonly redis: Connection,
    readonly keys: Keys,
    private readonly settings: RunSettings,
    log: Logger,
  ) {
    this.records = new Records(redis, this.keys)
    this.lines = new Lines(redis, this.keys, Math.max(settings.recoverAfter, SHORTEST_CHECK_MS))
    this.owners = new Owners(redis, this.keys, Boolean(settings.store))
    this.queues = new Queues(redis, this.keys, settings.telemetry)
    this.slots = new OwnerSlots(redis, this, settings.queues)
    this.partitions = new Partitions(this, new Tally(redis, this.keys))
    this.uploads = new Uploads(redis, this.keys, this.lines.checkEvery * 2)
    this.archive = settings.store && new Archive(settings.store, this.records, this.queues, log)
  }

  /** From Redis, else from the host's store. Fails quickly if Redis is down. */
  async find(id: unknown): Promise<Run | null> {
    if (!isRunId(id)) return null
    return (await this.redis.promptly(() => this.records.read(id))) ?? (await this.archive?.read(id)) ?? null
  }

  async placeOf(run: Run): Promise<Place> {
    if (hasEnded(run.phase) || run.phase === 'paused') return NO_PLACE
    const { places } = await this.redis.promptly(() => this.lines.places(run.queue, [run.id]))
    const place = places[0] as Place
    return isDelayed(run) ? { ...place, position: null } : place
  }

  snapshotAt(run: Run, place: Place = NO_PLACE): Snapshot {
    return toSnapshot(run, place, this.settings.basePath)
  }

  async snapshot(run: Run): Promise<Snapshot> {
    return this.snapshotAt(run, await this.placeOf(run))
  }

  /**
   * Changes a run atomically. `decide` is asked again if someone else wrote first, and returns `null`
   * to leave the run alone. Resolves to the run as it then is, or `null` if it is gone.
   */
  async change(known: Run, decide: (run: Run) => Change | null): Promise<Run | null> {
    for (let run: Run | null = known; run; run = await this.records.read(known.id)) {
      const change = decide(run)
      if (!change) return run
      const changed = await this.records.write(run, change)
      if (!changed) continue
      if (statusOfPhase(changed.phase) !== statusOfPhase(run.phase)) {
        if (!changed.partition) this.onStatus(changed)
        const settling = this.settle(changed, run.phase === 'working')
        if (this.#nothingWaitsFor(changed)) this.#leaveToFinish(settling)
        else await settling
      }
      return changed
    }
    return null
  }

  /**
   * Brings the indexes and BullMQ's other jobs in step with the record. It can be repeated, and the run
   * stays open until it has got through, so a worker's checks finish what a crash cut short.
   */
  async settle(run: Run, wasHeld = false): Promise<void> {
    const status = statusOfPhase(run.phase)
    if (run.partition) await this.partitions.follow(run)
    else await this.archive?.note(run)
    if (run.partitioned && status !== 'running' && status !== 'queued') await this.partitions.sync(run)
    // A cancelled job takes a moment to stop, and its worker frees the slot then.
    if (this.slots.apply(run) && !(wasHeld && status === 'cancelled')) await this.slots.update(run)
    if (hasEnded(status)) {
      if (!run.partition)
        await Promise.all([this.owners.update(run), this.#scheduleCleanup(run), this.#scheduleMail(run)])
      await this.lines.forget(run.queue, run.id)
    } else if (status === 'queued') {
      await Promise.all([this.lines.enter(run), !run.partition && this.owners.update(run)])
    } else {
      // After a retry, the end before it may have been settled late, and have closed the run.
      const mayBeClosed = run.generation > 0 || run.delivery.made > 0
      // A run gets its turn from the check that follows its backoff.
      const backoff = status === 'retrying' ? (run.runAt as number) - Date.now() : undefined
      await Promise.all([
        this.lines.leave(run.queue, run.id),
        (mayBeClosed || backoff !== undefined) && this.lines.reopen(run.queue, run.id, backoff),
      ])
    }
  }

  /** Adds the BullMQ job of a run that is in line already, at its place there. */
  async requeue(run: Run): Promise<void> {
    await this.queues.dispatch(run)
    await this.lines.align(run)
  }

  /** After a change from this state: tells the worker that has the run, or else removes its BullMQ job. */
  async callOff(before: Run): Promise<void> {
    const isHeld = before.phase === 'working'
    await (isHeld ? this.records.alertWorker(before.id) : this.queues.withdraw(before))
  }

  /** Resolves when no settling is left that nobody waits for. */
  async settled(): Promise<void> {
    await Promise.all(this.#settling)
  }

  /** Whether settling only keeps indexes and chores in step, so that a worker can go on meanwhile. */
  #nothingWaitsFor(run: Run): boolean {
    const isUsual = run.phase === 'working' || run.phase === 'succeeded'
    return isUsual && !run.partition && !run.partitioned && !this.archive && !this.slots.apply(run)
  }

  /** If it fails, the run stays open, and a check repeats it. */
  #leaveToFinish(settling: Promise<void>): void {
    const forget = (): void => void this.#settling.delete(watched)
    const watched = settling.then(forget, forget)
    this.#settling.add(watched)
  }

  async #scheduleMail(run: Run): Promise<void> {
    for (const mail of run.mails) {
      if (mail.status !== 'requested') continue
      const data = { id: run.id, mail: mail.id, finishedAt: run.finishedAt }
      await this.queues.addMaintenance(MAIL_QUEUE, 'send', data, {
        jobId: `${mail.id}-${run.finishedAt}`,
        attempts: this.settings.limits.mailAttempts,
      })
    }
  }

  async #scheduleCleanup(run: Run): Promise<void> {
    if (run.phase === 'expired') return
    const add = (name: string, delay: number): Promise<void> =>
      this.queues.addMaintenance(
        CLEANUP_QUEUE,
        name,
        { id: run.id },
        { jobId: `${name}-${run.id}-${run.finishedAt}`, delay },
      )
    const wroteFiles = (run.writesFiles && run.lease > 0) || run.input
    if (wroteFiles) await add('prune', 0)
    // A run with nothing to remove needs no job: it expires by the clock alone.
    const holdsData =
      run.phase === 'succeeded'
        ? run.result?.url !== null || run.result.data !== null || this.archive
        : run.phase === 'failed' && (run.resumable || run.partitioned)
    if (run.expiresAt !== null && (wroteFiles || holdsData || run.mails.length > 0)) {
      await add('expire', Math.max(0, run.expiresAt - Date.now()))
    }
  }
}
