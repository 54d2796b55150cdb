import { type Job as BullJob, QueueKeys } from 'bullmq'
import type { RedisClient } from './clients.js'
import { guard } from './clients.js'

// All that this package knows of BullMQ beyond its public calls. `test/redis/bullmq-internals.test.js` holds each
// fact against the installed version, and package.json admits no minor version that has not passed that test.

export interface BullKeys {
  /** Idle workers wait for this sorted set to get a member. */
  marker: string
  /** The jobs that may start: a list for those without a priority, and a sorted set for the others. */
  wait: string
  prioritized: string
  failed: string
  /** Counts the jobs that were added with a priority. */
  priorityCounter: string
  delayed: string
  /** A stream, which keeps about the last 10,000 events. */
  events: string
  /** The key of a job's lock, which exists while a live worker has the job. */
  lock(jobId: string): string
}

export function bullKeys(prefix: string, queue: string): BullKeys {
  const keys = new QueueKeys(prefix)
  const key = (name: string): string => keys.toKey(queue, name)
  return {
    marker: key('marker'),
    wait: key('wait'),
    prioritized: key('prioritized'),
    failed: key('failed'),
    priorityCounter: key('pc'),
    delayed: key('delayed'),
    events: key('events'),
    lock: (jobId) => key(`${jobId}:lock`),
  }
}

/** A job's score in `prioritized` is its priority times this, plus the priority counter as it was then. */
export const PRIORITY_STEP: number = 2 ** 32

/** BullMQ takes 0 as no priority, and starts such a job before all that have one, even after a delay. */
export const FIRST_PRIORITY = 0

/** Sets the wait before a failing job's next try. BullMQ reads the backoff from the object that the processor was given. */
export function setBackoff(job: BullJob, delayMs: number): void {
  job.opts.backoff = { type: 'fixed', delay: delayMs }
}

/**
 * Lua functions for waking an idle worker. BullMQ sets no marker for a job with a priority that is handed back, and a
 * marker is lost with a worker that took it and died. A delayed job's score is its time × 4096, plus a counter.
 */
export const WAKE_LUA = `
local function mayStartJob(wait, prioritized, delayed)
  local soonest = redis.call('ZRANGE', delayed, 0, 0, 'WITHSCORES')[2]
  return redis.call('EXISTS', wait, prioritized) > 0 or (soonest and soonest / 4096 <= now())
end
local function wakeWorker(marker) redis.call('ZADD', marker, 0, '0') end`

/** A Lua function that gives the error's message in an entry of the event stream, if that is about a failure. */
export const FAILED_REASON_LUA = `
local function failedReasonOf(event)
  for at = 1, #event[2], 2 do
    if event[2][at] == 'failedReason' then return event[2][at + 1] end
  end
end`

/**
 * BullMQ resets a blocking client that is overdue, and waits for `connect()`, which never settles if a
 * cluster's ready check fails first. It also retries by itself.
 */
const BLOCKING_CLUSTER = { enableReadyCheck: false, maxRedirections: 16 }

/**
 * Guards the blocking copies that BullMQ makes of the client.
 * Returns the function that ends those copies for good.
 */
export function prepareForBullMq(client: RedisClient): () => void {
  const copies: RedisClient[] = []

  const duplicate = client.duplicate.bind(client) as (...args: unknown[]) => RedisClient
  Object.assign(client, {
    duplicate(...args: unknown[]): RedisClient {
      const copy = client.isCluster
        ? duplicate(args[0], { ...(args[1] as object), ...BLOCKING_CLUSTER })
        : duplicate(...args)
      guard(copy)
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

/** Defines `dataOfJob` in Lua, which gives the JSON of a job's data by the job's key. */
export const JOB_DATA_LUA = `local function dataOfJob(key) return redis.call('HGET', key, 'data') end`
