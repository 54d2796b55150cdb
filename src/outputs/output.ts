import { type Check, isObject, textOrCallable } from '../base/checks.js'
import type { Json } from '../base/json.js'
import type { JobLogger } from '../base/log.js'
import type { Draft, DraftParts } from '../files/draft.js'
import type { StoredFile } from '../files/storage.js'
import type { MessageKey } from '../texts/translate.js'

/** An output during one attempt. */
export interface OpenOutput<Writer> {
  /** What the job sees as `context.output`. */
  writer: Writer
  /** Resolves when the storage has caught up. It holds back jobs that do not await their writes. */
  caughtUp(): Promise<void>
  /** Hands everything to the draft, and returns what is needed to go on from here. */
  flush(): Promise<Json>
  finish(): Promise<StoredFile>
  /** Closes the streams that it is still reading. */
  close?(): void
}

export type OpenPiece<Writer> = Omit<OpenOutput<Writer>, 'finish'>

/** What one partition wrote: the last result of `flush`, and the parts of its spools. */
export interface Piece {
  output: Json
  parts: DraftParts
}

/** Gives the run a warning, which its user reads. The log is for the job's author. */
export type Warn = (key: MessageKey, values?: Record<string, string>) => void

/** A job's result file, made by `rawFile`, `csvFile`, `xlsxFile` or `zipFile`. Its members are not public. */
export interface Output<Args, Writer> {
  kind: 'raw' | 'csv' | 'xlsx' | 'zip'
  /** Equal for outputs of which one can continue the other's file. Checkpoints store it. */
  layout: string
  /** Of a table: the headers that were written for people, and a copy of the output that has others in their place. */
  headers?: { texts: string[]; replace(other: (text: string) => string): Output<Args, Writer> }
  open: (args: Args, draft: Draft, resumed: Json, log: JobLogger, warn: Warn) => Promise<OpenOutput<Writer>>
  /** Opens a piece of the file, which has no beginning and no end, and is never finished. */
  openPiece: (draft: Draft, resumed: Json, log: JobLogger, warn: Warn) => OpenPiece<Writer>
  /** Makes the file of its pieces, without compressing anything again. */
  join: (args: Args, draft: Draft, pieces: Piece[], log: JobLogger, warn: Warn) => Promise<StoredFile>
}

/** The name that the download gets, or a function of the run's args that gives it. */
export type FileName<Args> = string | ((args: Args) => string)

export const checkFileName: Check<FileName<unknown>> = textOrCallable()

const LONGEST_NAME = 255

/** Keeps any script; drops what would make the name a path, or disguise its extension. */
export function cleanName(name: string): string {
  const letters = [
    ...name
      .toWellFormed()
      .replace(/[\p{Cc}\u202a-\u202e\u2066-\u2069]/gu, '')
      .replace(/[/\\]/g, '_')
      .trim(),
  ]
  if (letters.length > LONGEST_NAME) letters.splice(LONGEST_NAME - 20, letters.length - LONGEST_NAME + 1, '…')
  return letters.join('')
}

/** TypeScript cannot always check a `name` function, so an arg that it reads in vain is named in the log. */
export function downloadName<Args>(name: FileName<Args>, args: Args, log: JobLogger): string {
  const cleaned = cleanName(String(typeof name === 'function' ? name(args) : name)) || 'download'
  if (typeof name === 'function' && isObject(args) && cleaned.includes('undefined')) {
    const missing: string[] = []
    const get = (target: Record<string, unknown>, key: string): unknown => {
      if (target[key] === undefined) missing.push(String(key))
      return target[key]
    }
    name(new Proxy(args, { get }) as Args)
    if (missing.length > 0)
      log.warn(
        { missing },
        `The file's \`name\` reads args that the run does not have: ${missing.join(', ')}`,
      )
  }
  return cleaned
}

export const DONE: Promise<void> = Promise.resolve()
