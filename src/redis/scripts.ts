import type { Writable } from 'node:stream'
import { type Cluster, type Redis, ReplyError } from 'ioredis'

/**
 * A Lua script, which may call `now()` for Redis's time in milliseconds. All the keys of one call share a
 * hash tag, so it is safe on Redis Cluster.
 */
export interface Script {
  name: string
  lua: string
  /** For callers that may block the event loop: a call skips the batching, unless another did in the last millisecond. */
  urgent?: boolean
}

type Argument = string | number
type Command = (keyCount: number, keys: string[], args: Argument[]) => Promise<unknown>

interface Call {
  keys: string[]
  args: Argument[]
  resolve(answer: unknown): void
  reject(error: unknown): void
}

/** A full batch goes at once, so that Redis works on it while this process makes the next. */
const FULL_BATCH = 16

/**
 * Wraps a script so that one command runs it for several calls, and answers with each call's result or error. For each
 * call, ARGV has the count of its keys, the count of its arguments, and then those arguments.
 */
function batchOf(lua: string): string {
  return `
local time
local function now()
  time = time or redis.call('TIME')
  return time[1] * 1000 + math.floor(time[2] / 1000)
end
local function one(KEYS, ARGV)
${lua}
end
local answers, k, a = {}, 1, 1
while a <= #ARGV do
  local keys, args = tonumber(ARGV[a]), tonumber(ARGV[a + 1])
  local ok, answer = pcall(one, {unpack(KEYS, k, k + keys - 1)}, {unpack(ARGV, a + 2, a + 1 + args)})
  if not ok then answer = {err = type(answer) == 'table' and answer.err or tostring(answer)} end
  -- READONLY must fail the whole command, so that the client looks for the new master and sends the command again.
  if not ok and string.find(answer.err, 'READONLY') then return answer end
  answers[#answers + 1] = answer or false
  k, a = k + keys, a + 2 + args
end
return answers`
}

/**
 * Sends the calls that one turn of the event loop makes to the same script as one command, because a
 * command costs both ends more than the little that our scripts do.
 */
export class Scripts {
  /** A cluster takes only one slot's keys in a command. */
  keepSlotsApart: boolean
  #corked: Writable | undefined
  #burstAt = -Infinity
  #flushing: NodeJS.Immediate | undefined
  readonly #pending = new Map<string, { script: Script; calls: Call[] }>()

  constructor(
    private readonly client: Redis | Cluster,
    private readonly onAnswer: () => void,
    private readonly onRefusal: (error: Error) => void,
  ) {
    this.keepSlotsApart = client.isCluster
  }

  run<T>(script: Script, keys: string[], args: Argument[]): Promise<T> {
    return new Promise((resolve, reject) => {
      const call: Call = { keys, args, resolve: resolve as Call['resolve'], reject }
      const group = this.keepSlotsApart ? `${script.name} ${keys[0]}` : script.name
      const batch = this.#pending.get(group) ?? { script, calls: [] }
      if (batch.calls.push(call) >= FULL_BATCH || (script.urgent && this.#isFirstOfBurst())) {
        this.#pending.delete(group)
        this.#uncork()
        this.#send(script, batch.calls)
      } else {
        this.#flushing ??= setImmediate(() => this.flush())
        this.#pending.set(group, batch)
      }
    })
  }

  flush(): void {
    this.#flushing = undefined
    if (this.#pending.size > 1) this.#gatherWrites()
    for (const { script, calls } of this.#pending.values()) this.#send(script, calls)
    this.#pending.clear()
    this.#uncork()
  }

  #isFirstOfBurst(): boolean {
    const now = performance.now()
    if (now - this.#burstAt < 1) return false
    this.#burstAt = now
    return true
  }

  /** Lets the commands that are sent until the next tick share one system call, which costs more than making them. */
  #gatherWrites(): void {
    if (this.#corked || !('stream' in this.client)) return
    this.#corked = this.client.stream
    this.#corked.cork()
    process.nextTick(() => this.#uncork())
  }

  #uncork(): void {
    this.#corked?.uncork()
    this.#corked = undefined
  }

  #send(script: Script, calls: Call[]): void {
    const commands = this.client as unknown as Record<string, Command>
    if (!commands[script.name]) this.client.defineCommand(script.name, { lua: batchOf(script.lua) })
    const keys: string[] = []
    const args: Argument[] = []
    for (const call of calls) {
      keys.push(...call.keys)
      args.push(call.keys.length, call.args.length, ...call.args)
    }
    ;(commands[script.name] as Command)(keys.length, keys, args).then(
      (answers) => {
        this.onAnswer()
        if (calls.length > 1) this.#gatherWrites()
        for (const [at, answer] of (answers as unknown[]).entries()) {
          if (answer instanceof ReplyError) this.onRefusal(answer as Error)
          calls[at]?.[answer instanceof ReplyError ? 'reject' : 'resolve'](answer)
        }
      },
      (error: Error) => {
        this.onRefusal(error)
        for (const call of calls) call.reject(error)
      },
    )
  }
}
