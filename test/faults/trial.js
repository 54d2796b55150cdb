import { deepEqual } from 'node:assert/strict'
import { randomBytes } from 'node:crypto'
import { rmSync } from 'node:fs'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { Injector } from './injector.js'
import { jobsOf } from './stories.js'

const LONGEST_WAIT_MS = 45_000
const silent = { debug() {}, info() {}, warn() {}, error() {} }

/**
 * One story with at most one fault. The `victim` takes the requests and does the work until the fault comes. From then on the
 * `helper` takes the requests, and works too.
 */
export class Trial {
  world = { started: new Set(), ends: new Set(), aborted: new Set(), polls: 0 }
  name = `faults-${randomBytes(6).toString('hex')}`
  address = `${this.name}@example.com`
  #accepted = new Set()

  /** `planned` is `{ point, fault }`. Without it, the trial only counts the points. */
  constructor({ library, redis, smtp, dir }, story, planned) {
    Object.assign(this, { library, redis, smtp, story, point: planned?.point, dir: join(dir, this.name) })
    this.injector = new Injector(this.name, planned)
    this.storage = library.diskStorage({ dir: this.dir })
  }

  /** Rejects if a guarantee is broken, or if anything is left over. */
  async run() {
    const { injector, library, world, story } = this
    const redis = { host: '127.0.0.1', port: this.redis.port }
    world.hasSnoozes = story.hasSnoozes
    const options = {
      jobs: jobsOf(library, world),
      keyPrefix: this.name,
      secret: 'a-secret-for-faults-0123456789abcdef',
      publicUrl: 'http://127.0.0.1/waiter',
      mail: { transport: this.smtp.url, from: 'shop@example.com' },
      onEnd: story.hasHooks ? ({ id }) => void world.ends.add(id) : undefined,
      recoverAfter: '2s',
      closeTimeout: 100,
      logger: silent,
      ...story.options,
    }
    this.helper = await library.createWaiter({ ...options, redis, storage: this.storage, sweepEvery: '1s' })
    this.victim = await library.createWaiter({
      ...options,
      redis: { ...redis, connectionName: this.name },
      storage: injector.storage(this.storage),
    })
    try {
      await this.victim.work()
      // The victim sweeps once as it starts, and would then keep the helper from sweeping for a long time.
      const helping = injector.struck
        .then(() => this.redis.client.del(`${this.name}:sweep`))
        .then(() => this.helper.work())
      await story(this)
      await this.quiet()
      injector.isArmed = false
      if (injector.hasStruck) await helping
      await this.#checkLeftovers()
    } finally {
      await (injector.isDead ? this.helper.close() : Promise.all([this.victim.close(), this.helper.close()]))
      injector.kill()
      for (const key of await this.keys(/./)) await this.redis.client.del(key)
      rmSync(this.dir, { recursive: true, force: true })
    }
  }

  arm() {
    this.injector.isArmed = true
  }

  async enqueue(job, options, waiter = this.helper) {
    const run = await waiter.enqueue(job, {}, { owner: 'ann', ...options })
    this.#accepted.add(run.id)
    return run
  }

  /** Makes a request, and again with the helper if there was no answer, unless it `hasWorked` all the same. */
  async insist(request, hasWorked) {
    const { injector } = this
    if (injector.hasStruck) return request(this.helper)
    const dying = injector.struck.then(() =>
      injector.isDead ? Promise.reject(new Error('No answer')) : new Promise(() => {}),
    )
    try {
      return await Promise.race([request(this.victim), dying])
    } catch (error) {
      if (!injector.hasStruck) throw error
      return (await hasWorked?.()) || request(this.helper)
    }
  }

  async wait(what, look) {
    for (
      const deadline = Date.now() + LONGEST_WAIT_MS;
      Date.now() < deadline;
      await sleep(this.injector.hasStruck ? 200 : 25)
    )
      if (await look()) return
    throw new Error(`Gave up waiting for ${typeof what === 'function' ? what() : what}`)
  }

  async until(id, test) {
    let run
    const state = () => `${test}; the run is ${run?.status} (${run?.notice})`
    await this.wait(state, async () => {
      run = await this.helper.get(id)
      return test(run)
    })
    return run
  }

  async end(id) {
    const run = await this.until(id, ({ finishedAt }) => finishedAt)
    if (run.status === 'failed' && !/^enqueue/.test(this.story.title))
      throw new Error(`The run has failed as ${run.notice}`)
    return run
  }

  async file(id) {
    return Buffer.concat(await (await this.helper.file(id)).stream.toArray()).toString()
  }

  async files() {
    const keys = []
    for await (const key of this.storage.list(this.name)) keys.push(key)
    return keys
  }

  async keys(pattern) {
    return (await this.redis.client.keys(`${this.name}:*`)).filter((key) => pattern.test(key))
  }

  /** Resolves when no run is open, in line or in a slot, and BullMQ has no job that is under way or could start. */
  quiet() {
    return this.#untilNoKey(/:(line|since|open|checks|partitions|slots:\w+|wait|active|prioritized)$/)
  }

  async #untilNoKey(pattern) {
    let left
    await this.wait(
      () => `these to go: ${left}`,
      async () => {
        left = await this.keys(pattern)
        return left.length === 0
      },
    )
  }

  async #checkLeftovers() {
    // A request that got no answer was not refused, so its run may start.
    if (!this.injector.isDead)
      deepEqual(
        [...this.world.started].filter((id) => !this.#accepted.has(id)),
        [],
        'A refused run has started',
      )
    await this.helper.erase({ owner: 'ann' })
    await this.#untilNoKey(/:run:|:owner:.*:(history|ends|unique|recent)$|\{default\}:default:[0-9a-f]{32}/)
    await this.wait('the files to go', async () => (await this.files()).length === 0)
  }
}
