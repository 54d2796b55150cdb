import { Failure, messageOf } from '../attempt/failure.js'
import { isPermanent, PermanentError } from '../base/errors.js'

// Calls between a worker and the child process of an isolated job, over Node's IPC channel.

type Methods = Record<string, (...args: never[]) => unknown>
type Message =
  { method: string; args: unknown[]; call?: number } | { answer: number; value?: unknown; error?: PlainError }

/** An error as plain data, because its class would be lost on the way to another process. */
export interface PlainError {
  name: string
  message: string
  stack?: string
  code?: string | number
  kind?: Failure['kind']
  permanent: boolean
  cause?: PlainError
}

export function flatten(error: unknown, depth = 0): PlainError {
  const {
    name = 'Error',
    stack,
    code,
    cause,
  } = error instanceof Error ? (error as NodeJS.ErrnoException) : ({} as NodeJS.ErrnoException)
  return {
    name,
    message: messageOf(error),
    stack,
    code: typeof code === 'string' || typeof code === 'number' ? code : undefined,
    kind: error instanceof Failure ? error.kind : undefined,
    permanent: isPermanent(error),
    cause: cause && depth < 3 ? flatten(cause, depth + 1) : undefined,
  }
}

export function revive({ kind, permanent, message, cause, ...rest }: PlainError): Error {
  const options = cause && { cause: revive(cause) }
  return Object.assign(
    kind ? new Failure(kind, message, options) : new (permanent ? PermanentError : Error)(message, options),
    rest,
  )
}

interface Channel {
  send?(message: Message, sent: (error: Error | null) => void): boolean
  on(event: 'message', listener: (message: Message) => void): unknown
  on(event: 'disconnect', listener: () => void): unknown
}

/** One end of the bridge. It serves `methods`, and calls those of the other end, `Remote`. */
export class Bridge<Remote extends Methods> {
  readonly #calls = new Map<number, { resolve(value: unknown): void; reject(error: Error): void }>()
  readonly #streams = new Map<number, AsyncIterator<Uint8Array>>()
  readonly #methods: Methods
  #count = 0
  #broken: Error | undefined

  constructor(
    private readonly channel: Channel,
    methods: Methods,
  ) {
    this.#methods = { ...methods, pull: (handle: number) => this.#pull(handle) }
    channel.on('message', (message) => void this.#receive(message))
    channel.on('disconnect', () => {
      this.#broken = new Error('The other process has gone.')
      for (const { reject } of this.#calls.values()) reject(this.#broken)
      for (const stream of this.#streams.values()) stream.return?.().catch(() => {})
    })
  }

  call<Name extends keyof Remote & string>(
    method: Name,
    ...args: Parameters<Remote[Name]>
  ): Promise<Awaited<ReturnType<Remote[Name]>>> {
    return this.#call(method, args) as Promise<Awaited<ReturnType<Remote[Name]>>>
  }

  /** A call that needs no answer. */
  tell<Name extends keyof Remote & string>(method: Name, ...args: Parameters<Remote[Name]>): void {
    this.#send({ method, args })
  }

  /** Offers a stream to the other process. That passes the returned handle to `take`, and reads it a chunk at a time. */
  offer(source: AsyncIterable<Uint8Array>): number {
    this.#streams.set(++this.#count, source[Symbol.asyncIterator]())
    return this.#count
  }

  async *take(handle: number): AsyncGenerator<Uint8Array> {
    for (let chunk = await this.#call('pull', [handle]); chunk; chunk = await this.#call('pull', [handle]))
      yield chunk as Uint8Array
  }

  #call(method: string, args: unknown[]): Promise<unknown> {
    return new Promise((resolve, reject) => {
      if (this.#broken) throw this.#broken
      this.#calls.set(++this.#count, { resolve, reject })
      this.#send({ method, args, call: this.#count })
    })
  }

  async #pull(handle: number): Promise<Uint8Array | null> {
    const step = await this.#streams.get(handle)?.next()
    if (step && !step.done) return step.value
    this.#streams.delete(handle)
    return null
  }

  #send(message: Message): void {
    // A failure to send means that the other end has gone, which `disconnect` reports.
    if (!this.#broken) this.channel.send?.(message, () => {})
  }

  async #receive(message: Message): Promise<void> {
    // A message of another shape is not ours: the job's own code may call `process.send` too.
    if (typeof message !== 'object' || message === null) return
    if ('answer' in message) {
      const call = this.#calls.get(message.answer)
      this.#calls.delete(message.answer)
      return message.error ? call?.reject(revive(message.error)) : call?.resolve(message.value)
    }
    const answer = message.call
    try {
      const value = await this.#methods[message.method]?.(...(message.args as never[]))
      if (answer) this.#send({ answer, value })
    } catch (error) {
      if (answer) this.#send({ answer, error: flatten(error) })
    }
  }
}
