import type { Readable } from 'node:stream'
import type { Check } from '../base/checks.js'
import { integer, isObject, orElse, refuse, shape } from '../base/checks.js'

/** The file that a run was given. */
export interface JobInput {
  /** As the user's device named it, without folders. It is the user's text. */
  name: string
  size: number
  /** Reads it from the start, as often as you like. */
  stream(): Readable
}

/** A run's file, with the means to stop reading it and to release what reading it holds. */
export interface OpenUpload {
  input: JobInput
  signal: AbortSignal
  defer(release: () => unknown): void
}

export interface InputSettings {
  maxBytes: number
}

export const checkInput: Check<InputSettings | undefined> = (value, path) => {
  if (value === undefined || value === false) return undefined
  if (value !== true && !isObject(value)) refuse(path, 'true, false or { maxBytes }')
  return shape<InputSettings>({ maxBytes: orElse(integer(1), 100_000_000) })(
    value === true ? {} : value,
    path,
  )
}
