import { InvalidArgsError, type Issue } from '../base/errors.js'
import { findNonJson } from '../base/json.js'
import { shorten } from '../base/shorten.js'
import { defaultMessageTest, isRefinement } from './default-messages.js'
import type { Job } from './job.js'

/**
 * The issues whose message is meant for developers, with what is wrong, so that users can be told in our own words.
 * `refined` means that a function of the schema's author has refused the value.
 */
export const defaultIssues: WeakMap<Issue, 'missing' | 'invalid' | 'refined' | 'large'> = new WeakMap()

/**
 * Args are stored as they were given and go through the schema again in the worker, so that a schema
 * may turn them into values that JSON cannot carry. No args are stored as an empty string.
 */
export function encodeArgs(input: unknown, maxBytes: number): string {
  if (input === undefined) return ''
  const issue = findNonJson(input)
  if (issue) throw new InvalidArgsError([issue])
  const json = JSON.stringify(input)
  const bytes = Buffer.byteLength(json)
  if (bytes <= maxBytes) return json
  const tooLarge = { field: '', message: `they take ${bytes} bytes, and \`limits.argsBytes\` is ${maxBytes}` }
  defaultIssues.set(tooLarge, 'large')
  throw new InvalidArgsError([tooLarge])
}

/** The stored args as the job's functions see them. */
export async function parseArgs(job: Job, stored: string): Promise<unknown> {
  const input: unknown = stored === '' ? undefined : JSON.parse(stored)
  const schema = job['~internal'].args
  if (!schema) return input === undefined ? {} : input
  const result = await schema['~standard'].validate(input)
  if (!result.issues) return result.value
  // No args at all are taken as an empty object, which passes or names the missing fields.
  if (input === undefined) return parseArgs(job, '{}')
  const isDefault = await defaultMessageTest(schema, input)
  const issues = Array.from(result.issues, (found) => {
    const keys = Array.from(found.path ?? [], (part) => String(typeof part === 'object' ? part.key : part))
    const issue = { field: keys.join('.'), message: found.message }
    const value = keys.reduce((parent, key) => Object(parent)[key], input)
    if (isDefault(found))
      defaultIssues.set(issue, value === undefined ? 'missing' : isRefinement(found) ? 'refined' : 'invalid')
    return issue
  })
  throw new InvalidArgsError(issues)
}

const LONGEST_SUBTITLE = 200

/** One line of text, without bidirectional control characters. */
export async function subtitleOf(job: Job, args: unknown, locale: string): Promise<string | null> {
  const line = String((await job['~internal'].subtitle?.(args, locale)) ?? '')
    .replace(/[\u202a-\u202e\u2066-\u2069]/g, '')
    .replace(/[\s\p{Cc}]+/gu, ' ')
    .trim()
  return shorten(line, LONGEST_SUBTITLE) || null
}
