import { createHash } from 'node:crypto'
import { type BullKeys, bullKeys } from '../redis/bullmq-internals.js'
import type { TrialNames } from '../redis/trial.js'

export function digest(text: string): string {
  return createHash('sha256').update(text).digest('hex').slice(0, 32)
}

/**
 * Every name in Redis and in the storage. Braces are hash tags: what one script touches shares a slot,
 * while runs, owners and queues spread over a cluster.
 */
export class Keys {
  /** Tells workers that a run was cancelled, paused or taken over. */
  readonly control: string
  readonly sweepLock: string
  readonly directory: string
  /** The ids of deleted runs that the host's store must not be given again. */
  readonly deleted: string
  /** The storage folder of all runs. */
  readonly files: string

  constructor(private readonly prefix: string) {
    this.control = `${prefix}:control`
    this.directory = `${prefix}:directory`
    this.deleted = `${prefix}:deleted`
    this.sweepLock = `${prefix}:sweep`
    this.files = /^[\w-]+$/.test(prefix) ? prefix : digest(prefix)
  }

  /** For trying Redis out. Nobody listens to that run's channel, and workers ignore a message that names no run. */
  get trial(): TrialNames {
    return {
      keys: [`${this.prefix}:trial:{a}`, `${this.prefix}:trial:{b}`],
      channels: [this.control, this.run('trial')],
    }
  }

  /** The run's record, and its channel. A partition's is in its run's slot. */
  run(id: string): string {
    return `${this.prefix}:run:{${id.slice(0, 32)}}${id.slice(32)}`
  }

  tally(id: string): string {
    return `${this.run(id)}:partitions`
  }

  /** It is outside the run's folder, because there release 1.0 would take it for a leftover and delete it. */
  inputFile(id: string): string {
    return `${this.files}/input-${id}/file`
  }

  upload(id: string): string {
    return `${this.run(id)}:upload`
  }

  runFiles(id: string): string {
    return `${this.files}/${id}`
  }

  bullPrefix(queue: string): string {
    return `${this.prefix}:bull:{${queue}}`
  }

  bull(queue: string): BullKeys {
    return bullKeys(this.bullPrefix(queue), queue)
  }

  /** What we keep beside a BullMQ queue. `lines.ts`, `turns.ts` and `checks.ts` in `queueing/` explain them. */
  queue(
    name: string,
    part: 'line' | 'partitions' | 'open' | 'workers' | 'counter' | 'turns' | 'checks' | 'since',
  ): string {
    return `${this.prefix}:queue:{${name}}:${part}`
  }

  slots(queue: string, owner: string): string {
    return `${this.prefix}:queue:{${queue}}:slots:${digest(owner)}`
  }

  /**
   * An owner's keys, or a group's. Runs without an owner share one set, which only `unique` uses. The history's key also
   * names the owner's channel.
   */
  owner(
    owner: string | null,
    kind: 'owner' | 'group' = 'owner',
  ): [history: string, ends: string, unique: string, recent: string] {
    const base = `${this.prefix}:${kind}:{${owner === null ? 'nobody' : digest(owner)}}`
    return [`${base}:history`, `${base}:ends`, `${base}:unique`, `${base}:recent`]
  }

  /** It is in its owner's slot. */
  idempotency(owner: string | null, hash: string): string {
    return `${this.owner(owner)[0]}:${hash}`
  }

  counter(kind: 'mails' | 'tries', of: string): string {
    return `${this.prefix}:${kind}:${digest(of)}`
  }
}
