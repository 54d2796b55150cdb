import type { Cluster, Redis } from 'ioredis'

type Client = Redis | Cluster

/** The oldest Redis that we support, for when the real one does not say. */
const ASSUMED_INFO = 'redis_version:6.2.0'

/**
 * BullMQ resets a blocking client that is overdue, and waits for `connect()`, which never settles if a
 * cluster's ready check fails first. It also retries by itself.
 */
const BLOCKING_CLUSTER = { enableReadyCheck: false, maxRedirections: 16 }

/**
 * Guards against some habits of BullMQ's, in the client and in the blocking copies that it makes of it.
 * Returns the function that ends those copies for good.
 */
export function prepareForBullMq(client: Client): () => void {
  const copies: Client[] = []

  // It asks for the version once and keeps a failure for ever, on which a worker spins without yielding.
  // It also prints a warning about eviction, which we give through the logger.
  function guardInfo(one: Client): void {
    const info = one.info.bind(one) as (...sections: string[]) => Promise<string>
    const guarded = (...sections: string[]): Promise<string> =>
      sections.length > 0 ? info(...sections) : info('server').catch(() => ASSUMED_INFO)
    Object.assign(one, { info: guarded })
  }

  const duplicate = client.duplicate.bind(client) as (...args: unknown[]) => Client
  guardInfo(client)
  Object.assign(client, {
    duplicate(...args: unknown[]): Client {
      const copy = client.isCluster
        ? duplicate(args[0], { ...(args[1] as object), ...BLOCKING_CLUSTER })
        : duplicate(...args)
      guardInfo(copy)
      copies.push(copy)
      return copy
    },
  })

  // A worker that is closed during an outage connects its copy again, which keeps the process alive.
  return () => {
    for (const copy of copies) {
      Object.assign(copy, { connect: () => Promise.reject(new Error('Connection is closed.')) })
      copy.on('error', () => {}).disconnect()
    }
  }
}
