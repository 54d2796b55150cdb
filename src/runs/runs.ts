import type { Logger } from '../base/log.js'
import type { Clock } from '../base/timing.js'
import type { Connection } from '../redis/connection.js'
import { isFull } from '../redis/trial.js'
import { ErrorTexts } from './earlier-releases/error-texts.js'
import type { Keys } from './keys.js'
import { Partitions } from './partitions/partitions.js'
import { Tally } from './partitions/tally.js'
import { Checks, type Mark, newMark } from './queueing/checks.js'
import { Directory } from './queueing/directory.js'
import { Lines } from './queueing/lines.js'
import { Owners } from './queueing/owners.js'
import { Queues } from './queueing/queues.js'
import { OwnerSlots } from './queueing/slots.js'
import { differenceOf, mayBeDoneLater, reconcile } from './reconcile/reconcile.js'
import { Archive } from './record/archive.js'
import { isRunId } from './record/ids.js'
import { type ChangeRun, type Move, withHooks, withTimes } from './record/moves.js'
import { Records } from './record/records.js'
import { isDelayed, owesHooks, type Run, statusOf, statusOfPhase } from './record/run.js'
import { hasEnded, type RunStatus, type Snapshot } from './record/snapshot.js'
import { NO_PLACE, type Place, toSnapshot } from './record/to-snapshot.js'
import { Tombstones } from './record/tombstones.js'
import type { RunSettings } from './settings.js'
import { Uploads } from './upkeep/uploads.js'

/** Checks are at least this far apart, so that a process which has stored a run has time to add its BullMQ job. */
const SHORTEST_CHECK_MS = 2000

/** Reads and changes runs, and carries out each change's follow-ups, such as BullMQ jobs, mails and hooks. */
export class Runs {
  readonly records: Records
  readonly lines: Lines
  readonly checks: Checks
  readonly directory: Directory
  readonly owners: Owners
  readonly queues: Queues
  readonly slots: OwnerSlots
  readonly partitions: Partitions
  readonly uploads: Uploads
  readonly errorTexts: ErrorTexts
  readonly archive: Archive | undefined
  readonly #listedQueues = new Set<string>()
  readonly #background = new Set<Promise<void>>()
  /** Told of each status change made by this process. */
  onStatus: (run: Run) => void = () => {}

  constructor(
    private readonly redis: Connection,
    readonly keys: Keys,
    private readonly settings: RunSettings,
    readonly log: Logger,
    readonly clock: Clock,
  ) {
    this.records = new Records(redis, this.keys)
    this.directory = new Directory(redis, keys)
    this.owners = new Owners(redis, this.keys, Boolean(settings.store), clock)
    this.queues = new Queues(redis, this.keys, settings.telemetry, clock)
    this.lines = new Lines(
      redis,
      this.keys,
      this.queues,
      Math.max(settings.recoverAfter, SHORTEST_CHECK_MS),
      clock,
    )
    this.checks = new Checks(redis, keys, this.lines.checkEvery)
    const { change, records, lines, checks, queues } = this
    this.slots = new OwnerSlots(redis, { keys, records, change, clock }, settings.queues)
    this.partitions = new Partitions(
      { change, records, lines, checks, queues, slots: this.slots, clock },
      new Tally(redis, this.keys),
    )
    this.errorTexts = new ErrorTexts(redis, { keys, queues, records, directory: this.directory })
    this.uploads = new Uploads(redis, this.keys, this.lines.checkEvery * 2)
    this.archive =
      settings.store &&
      new Archive(settings.store, this.records, this.queues, new Tombstones(redis, keys), log, clock)
  }

  /** From Redis, else from the host's store. Fails quickly if Redis is down. */
  async find(id: unknown): Promise<Run | null> {
    if (!isRunId(id)) return null
    return (await this.redis.promptly(() => this.records.read(id))) ?? (await this.archive?.read(id)) ?? null
  }

  async placeOf(run: Run): Promise<Place> {
    if (hasEnded(run.phase) || run.phase === 'paused') return NO_PLACE
    const { places } = await this.redis.promptly(() => this.lines.look(run.queue, [run.id]))
    const place = places[0] as Place
    this.listQueue(run, place)
    return isDelayed(run, this.clock()) ? { ...place, position: null } : place
  }

  /**
   * Adds the run's queue to the directory if no worker serves it. Workers add only their own queues, so they would
   * not find this one.
   */
  listQueue({ queue }: Run, { holdUp }: Place): void {
    if (holdUp !== 'no-worker' || this.#listedQueues.has(queue)) return
    this.#listedQueues.add(queue)
    this.directory.update([queue]).catch(() => this.#listedQueues.delete(queue))
  }

  /** The status that users see just now. */
  statusOf(run: Run): RunStatus {
    return statusOf(run, this.clock())
  }

  snapshotAt(run: Run, place: Place = NO_PLACE, now: number = this.clock()): Snapshot {
    return toSnapshot(run, place, this.settings.basePath, now)
  }

  async snapshot(run: Run): Promise<Snapshot> {
    return this.snapshotAt(run, await this.placeOf(run))
  }

  readonly change: ChangeRun = async (known, decide) => {
    for (let run: Run | null = known; run; run = await this.records.read(known.id)) {
      const change = decide(run)
      if (!change) return run
      // A retry or an expiry would overwrite an end whose hooks are not queued yet, so the repair queues them first.
      if (owesHooks(run) && change.record.phase) await this.repair(run.id)
      // A working run needs no mark, because it is in `checks` already. If a start is cut short, BullMQ delivers the job again.
      const needsMark = change.move !== 'note' && change.move !== 'start' && run.phase !== 'working'
      const mark = needsMark ? newMark(run) : undefined
      const [, changed] = await Promise.all([
        mark && this.checks.mark(mark),
        this.records.write(run, withTimes(run, withHooks(run, change, this.settings.hooks), this.clock())),
      ])
      const isDone = !changed || (await this.#followUp(changed, run, change.move))
      if (mark && isDone) this.#leaveInBackground(this.#unmark(mark, changed))
      if (changed) return changed
    }
    return null
  }

  /** Carries out all that follows from a record, in case a crash cut that short. Resolves to the record, if there is one. */
  async repair(id: string): Promise<Run | null> {
    let run = await this.records.read(id)
    // The repair is repeated if the record changed meanwhile, because it may have undone that change's follow-ups.
    for (let repaired = ''; run && run.revision !== repaired; run = await this.records.read(id)) {
      await reconcile(this, run, null, differenceOf(run, null, this.clock(), this.settings))
      repaired = run.revision
    }
    return run
  }

  /** Resolves to the unfinished run that has this run's unique key. If there is none, this run is given the key. */
  async claimUniqueKey(run: Run): Promise<Run | null> {
    for (let id = await this.owners.claimUniqueKey(run); id; id = await this.owners.claimUniqueKey(run)) {
      const holder = await this.records.read(id)
      if (holder && !hasEnded(holder.phase)) return holder
      await (holder ? this.owners.update(holder) : this.owners.remove({ ...run, id }))
    }
    return null
  }

  /** Resolves when no follow-up is left in the background. */
  async idle(): Promise<void> {
    await Promise.all(this.#background)
  }

  /** Carries out what follows from a change. Resolves to false if some of that is left to a repair. */
  async #followUp(run: Run, previous: Run, move: Move): Promise<boolean> {
    if (!run.partition && statusOfPhase(run.phase) !== statusOfPhase(previous.phase)) this.onStatus(run)
    if (move === 'note') return true
    const todo = differenceOf(run, previous, this.clock(), this.settings)
    const work = reconcile(this, run, previous, todo)
    const isUsualPath = move === 'start' || move === 'succeed'
    try {
      if (isUsualPath && mayBeDoneLater(todo)) this.#leaveInBackground(work.catch(() => this.lines.open(run)))
      else await work
      return true
    } catch (error) {
      // A full Redis must not keep anyone from ending a run, because that is how room is made.
      if (isFull(error) && hasEnded(run.phase)) return false
      throw error
    }
  }

  /** If another change has come meanwhile, the two follow-ups may have overtaken each other, so the mark is left for a repair. */
  async #unmark(mark: Mark, changed: Run | null): Promise<void> {
    if (!changed || (await this.records.read(changed.id))?.revision === changed.revision)
      this.checks.unmark(mark)
  }

  /** Lets follow-ups finish unawaited. Their errors are ignored, because the run stays open and a repair repeats them. */
  #leaveInBackground(work: Promise<void>): void {
    const forget = (): void => void this.#background.delete(watched)
    const watched = work.then(forget, forget)
    this.#background.add(watched)
  }
}
