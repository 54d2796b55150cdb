import { createHash } from 'node:crypto'

export const FAULTS = ['fails', 'answer lost', 'process dies']

/** Calls that connect, wait or come by the clock. They are no step of a story, but a dead process makes none either. */
const BACKGROUND =
  /^(bzpopmin|s?(un)?subscribe|client|info|hello|ping|quit|select|waiter(Announce|TakeDue|TryLock|Unmark|Directory|Places)|moveStalled|extendLock)/i

const never = () => new Promise(() => {})
const injectors = new Map()

/** Has every ioredis client ask the injector that its `connectionName` names. */
export function interceptRedis({ Redis, ReplyError }) {
  const scripts = new Map()
  const { sendCommand, defineCommand } = Redis.prototype
  Redis.prototype.defineCommand = function (name, definition) {
    for (const key of [definition.lua, createHash('sha1').update(definition.lua).digest('hex')])
      scripts.set(key, name.replace(/:.*/, ''))
    return defineCommand.call(this, name, definition)
  }
  Redis.prototype.sendCommand = function (command, stream) {
    const injector = injectors.get(this.options.connectionName)
    injector?.clients.add(this)
    const fault = injector?.faultFor(scripts.get(command.args[0]) ?? command.name)
    const { reject } = command
    const fail = () => reject(new ReplyError('ERR an injected fault'))
    if (fault === 'process dies') return never()
    if (fault === 'answer lost') command.resolve = fail
    if (fault !== 'fails') return sendCommand.call(this, command, stream)
    fail()
    return command.promise
  }
}

/**
 * Counts the calls of one waiter, and has one of them meet a fault. A point is named by its call and by how many such
 * calls came before, so that it stays the same when concurrent calls change their order.
 */
export class Injector {
  points = []
  clients = new Set()
  isArmed = false
  isDead = false
  hasStruck = false
  #counts = new Map()
  #onStrike
  /** Resolves when the fault has come. */
  struck = new Promise((resolve) => {
    this.#onStrike = resolve
  })

  constructor(name, planned) {
    this.planned = planned
    injectors.set(name, this)
  }

  faultFor(call) {
    if (this.isDead) return 'process dies'
    if (!this.isArmed || this.hasStruck || BACKGROUND.test(call)) return undefined
    this.#counts.set(call, (this.#counts.get(call) ?? 0) + 1)
    const point = `${call} ${this.#counts.get(call)}`
    this.points.push(point)
    if (point !== this.planned?.point) return undefined
    this.hasStruck = true
    if (this.planned.fault === 'process dies') this.kill()
    this.#onStrike()
    return this.planned.fault
  }

  kill() {
    this.isDead = true
    for (const client of this.clients) client.disconnect()
    this.clients.clear()
  }

  /** The storage as the waiter under test is to see it. */
  storage(real) {
    const call = async (name, work) => {
      const fault = this.faultFor(`storage.${name}`)
      if (fault === 'process dies') return never()
      const result = fault !== 'fails' && (await work())
      if (fault) throw new Error('An injected fault')
      return result
    }
    const methods = ['write', 'read', 'size', 'delete'].map((name) => [
      name,
      (...args) => call(name, () => real[name](...args)),
    ])
    async function* list(folder) {
      await call('list', () => {})
      yield* real.list(folder)
    }
    return { ...Object.fromEntries(methods), list }
  }
}
