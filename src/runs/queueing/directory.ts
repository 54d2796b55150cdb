import type { Connection } from '../../redis/connection.js'
import type { Script } from '../../redis/scripts.js'
import type { Keys } from '../keys.js'

// The directory is one hash. It has a field `queue:<name>` for each queue that has been used, and a field `job:<name>`
// with the queue that each job's workers last served it from.

/** Sets the fields and values in ARGV, and answers with the whole hash. */
const UPDATE: Script = {
  name: 'waiterDirectory',
  lua: `
for at = 1, #ARGV, 2 do redis.call('HSET', KEYS[1], ARGV[at], ARGV[at + 1]) end
return redis.call('HGETALL', KEYS[1])`,
}

export interface Listing {
  queues: string[]
  queueOfJob: Map<string, string>
}

/** Remembers queues and their jobs across deploys, so that no run is forgotten in a queue that the options no longer name. */
export class Directory {
  constructor(
    private readonly redis: Connection,
    private readonly keys: Keys,
  ) {}

  /** Enters these queues and jobs, if any. Resolves to the whole directory. */
  async update(queues: string[] = [], jobs: { name: string; queue: string }[] = []): Promise<Listing> {
    const entries = [
      ...queues.flatMap((name) => [`queue:${name}`, '']),
      ...jobs.flatMap(({ name, queue }) => [`job:${name}`, queue]),
    ]
    const flat = await this.redis.run<string[]>(UPDATE, [this.keys.directory], entries)
    const section = (prefix: string): [string, string][] =>
      flat.flatMap((field, at) =>
        at % 2 === 0 && field.startsWith(prefix)
          ? [[field.slice(prefix.length), flat[at + 1] as string]]
          : [],
      )
    // Earlier releases kept no directory, and most of their runs are in the default queue.
    const names = new Set(['default', ...section('queue:').map(([name]) => name)])
    return { queues: [...names], queueOfJob: new Map(section('job:')) }
  }
}
