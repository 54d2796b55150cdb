import { createHash } from 'node:crypto'
import { createReadStream } from 'node:fs'
import { IncomingMessage } from 'node:http'
import { Readable } from 'node:stream'
import type { Check } from '../base/checks.js'
import { isObject, refuse } from '../base/checks.js'
import { InvalidOptionsError, UnavailableError, WaiterError } from '../base/errors.js'
import { shorten } from '../base/shorten.js'
import type { Source } from '../base/sources.js'
import { hasLostBytes, isAsyncIterable } from '../base/sources.js'
import type { Storage } from '../files/storage.js'
import type { Job } from '../jobs/job.js'

/** A file for a job with `input`: its name and bytes, or what @fastify/multipart's `request.file()` gives. */
export type RunInput =
  | { name: string; data: string | Uint8Array | AsyncIterable<Uint8Array | string> }
  | { filename: string; file: AsyncIterable<Uint8Array | string> }

const REFUSALS = {
  inputMissing: [400, 'WAITER_INPUT_MISSING'],
  inputBroken: [400, 'WAITER_INPUT_BROKEN'],
  inputTooLarge: [413, 'WAITER_INPUT_TOO_LARGE'],
  formTooLarge: [413, 'WAITER_INPUT_TOO_LARGE'],
} as const

/** A run's file is missing, incomplete, or over `maxBytes`. */
export class InputError extends WaiterError {
  constructor(
    readonly problem: keyof typeof REFUSALS,
    message: string,
    readonly maxBytes = 0,
    options?: ErrorOptions,
  ) {
    super(REFUSALS[problem][1], REFUSALS[problem][0], message, options)
  }
}

export function tooLarge(maxBytes: number, limit = 'input.maxBytes'): InputError {
  return new InputError(
    'inputTooLarge',
    `The file is over \`${limit}\`, which is ${maxBytes} bytes.`,
    maxBytes,
  )
}

export function broken(cause?: unknown): InputError {
  return new InputError('inputBroken', 'The file did not arrive whole.', 0, { cause })
}

export interface Upload {
  name: string
  read(): Source<Uint8Array | string>
  /** Set by multipart parsers, which end the stream as if nothing were amiss. */
  readonly truncated?: boolean
}

/** Lets go of what is left of the option's stream. A request is read to its end, so that its answer can arrive. */
export function release(given: unknown): void {
  const { data, file = data } = Object(given)
  if (!(file instanceof Readable)) return
  file.on('error', () => {})
  if (file instanceof IncomingMessage || 'truncated' in file) file.resume()
  else file.destroy()
}

export const checkUpload: Check<Upload | undefined> = (value, path) => {
  // `request.file()` gives nothing if no file was sent, and a browser sends a nameless one if none was chosen.
  if (value === undefined || value === null || (isObject(value) && value.file && !value.filename))
    return undefined
  const { filename, name = filename, file, data = file, filepath, _buf: held } = Object(value)
  const isWhole = typeof data === 'string' || data instanceof Uint8Array
  if (typeof name !== 'string' || !(isWhole || isAsyncIterable(data)))
    refuse(path, '{ name, data } with a Buffer or a stream, or a file from @fastify/multipart')
  if (!held && !filepath && hasLostBytes(data)) refuse(path, 'a stream that nothing has read yet')
  // It may fail before it is read, and that read will say so.
  if (data instanceof Readable) data.on('error', () => {})
  return {
    name:
      shorten(name.replace(/^.*[/\\]/s, '').replace(/[\p{Cc}\u202a-\u202e\u2066-\u2069]/gu, ''), 200) ||
      'file',
    read() {
      // @fastify/multipart may have read it already, into memory or to disk.
      if (held || isWhole) return [held ?? data]
      if (filepath) return createReadStream(filepath)
      return data instanceof Readable ? data.iterator({ destroyOnReturn: false }) : data
    },
    get truncated() {
      return Object(data).truncated
    },
  }
}

/** Throws unless the job and the request agree on whether there is a file, and on whether it is imported. */
export function checkFit(
  job: Job,
  options: { input: Upload | undefined; review?: unknown; reading?: unknown },
): void {
  const { input: upload, review, reading } = options
  if ((review || reading) && !job['~internal'].reviewer)
    throw new InvalidOptionsError(
      `the job "${job.name}" is no import, so it takes neither \`review\` nor \`reading\`.`,
    )
  if (job['~internal'].input && !upload)
    throw new InputError('inputMissing', `The job "${job.name}" needs a file, as the run option \`input\`.`)
  if (upload && !job['~internal'].input)
    throw new InvalidOptionsError(`the job "${job.name}" takes no file. Give it \`input: true\`.`)
}

/** Streams the file to the storage, whole or not at all. */
export async function storeUpload(
  storage: Pick<Storage, 'write'>,
  key: string,
  upload: Upload,
  maxBytes: number,
): Promise<{ size: number; hash: string }> {
  const hash = createHash('sha256')
  let size = 0
  let refusal: InputError | undefined
  async function* counted(): AsyncGenerator<Uint8Array> {
    try {
      for await (const chunk of upload.read()) {
        const bytes = typeof chunk === 'string' ? Buffer.from(chunk) : chunk
        size += bytes.length
        if (size > maxBytes) throw tooLarge(maxBytes)
        hash.update(bytes)
        yield bytes
      }
      if (upload.truncated) throw tooLarge(size, "@fastify/multipart's limits.fileSize")
    } catch (error) {
      refusal = error instanceof InputError ? error : broken(error)
      throw refusal
    }
  }
  await storage.write(key, counted()).catch((cause: unknown) => {
    throw refusal ?? new UnavailableError('The file could not be stored. Try again in a moment.', { cause })
  })
  return { size, hash: hash.digest('hex') }
}
