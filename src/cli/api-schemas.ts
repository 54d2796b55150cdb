import { FORMATS } from '../jobs/reading.js'
import type { RunOptions } from '../requests/run-options.js'
import { type Snapshot, STATUSES } from '../runs/record/snapshot.js'

// The JSON Schemas of the API's OpenAPI document. A test holds them against the real answers.

export type Schema = Record<string, unknown>

export const string: Schema = { type: 'string' }
export const integer: Schema = { type: 'integer' }
const number: Schema = { type: 'number' }
const boolean: Schema = { type: 'boolean' }
const time: Schema = { type: 'string', format: 'date-time' }
const anyJson: Schema = { description: 'Any JSON value' }
const duration: Schema = {
  type: ['integer', 'string'],
  description: "Milliseconds, or a string such as '2h'",
}

export const named = (name: string): Schema => ({ $ref: `#/components/schemas/${name}` })
export const listOf = (items: Schema): Schema => ({ type: 'array', items })
export const orNull = (schema: Schema): Schema => ({ anyOf: [schema, { type: 'null' }] })
export const objectOf = (
  properties: Record<string, Schema>,
  required: string[] = Object.keys(properties),
): Schema => ({ type: 'object', properties, required })
const oneOf = (...values: string[]): Schema => ({ type: 'string', enum: values })

const snapshot: Record<Exclude<keyof Snapshot, 'snoozedUntil'>, Schema> = {
  id: string,
  job: string,
  title: string,
  subtitle: orNull(string),
  url: { ...string, description: 'The page to send the user to' },
  version: integer,
  status: named('Status'),
  percentage: orNull(number),
  done: orNull(number),
  total: orNull(number),
  message: orNull(string),
  error: orNull(string),
  notice: orNull(string),
  etaMs: orNull(number),
  position: orNull(integer),
  attempt: integer,
  attempts: integer,
  skipped: orNull(integer),
  warnings: listOf(string),
  steps: orNull(
    listOf(
      objectOf({
        name: string,
        status: oneOf('waiting', 'running', 'done', 'failed', 'skipped'),
        startedAt: orNull(time),
        finishedAt: orNull(time),
      }),
    ),
  ),
  mail: orNull(oneOf('requested', 'sending', 'sent', 'failed')),
  result: orNull(
    objectOf({
      url: orNull(string),
      data: anyJson,
      file: orNull(objectOf({ name: string, size: integer, url: string })),
    }),
  ),
  createdAt: time,
  startedAt: orNull(time),
  finishedAt: orNull(time),
  expiresAt: orNull(time),
}

const runOptions: Record<keyof RunOptions, Schema> = {
  owner: { type: ['string', 'number'] },
  group: { type: ['string', 'number', 'null'] },
  download: boolean,
  email: objectOf({ to: string, password: string, signIn: boolean, unsubscribeUrl: string }, ['to']),
  keep: duration,
  unique: { type: ['boolean', 'string'] },
  idempotencyKey: string,
  delay: duration,
  priority: { ...integer, minimum: 1, maximum: 1000 },
  locale: string,
  returnTo: string,
  review: { enum: [true, false, 'on-doubt'] },
  reading: named('Reading'),
  input: objectOf({ name: string, data: string }),
}

const request = { job: string, args: anyJson, ...runOptions }
const column = objectOf(
  {
    at: orNull(integer),
    format: orNull(oneOf(...FORMATS.date, ...FORMATS.number)),
    words: objectOf({ yes: listOf(string), no: listOf(string) }, []),
  },
  [],
)

export const SCHEMAS: Record<string, Schema> = {
  Status: oneOf(...STATUSES),
  Snapshot: objectOf({ ...snapshot, snoozedUntil: time }, Object.keys(snapshot)),
  Request: objectOf(request, ['job']),
  Upload: objectOf(
    {
      ...request,
      input: {
        ...string,
        contentMediaType: 'application/octet-stream',
        description: 'It must be the last part',
      },
    },
    ['job', 'input'],
  ),
  Inspection: objectOf({
    run: named('Snapshot'),
    owner: orNull(string),
    group: orNull(string),
    args: anyJson,
    cause: orNull(named('Cause')),
  }),
  Cause: objectOf(
    {
      name: string,
      message: string,
      stack: orNull(string),
      code: { type: ['string', 'number'] },
      cause: named('Cause'),
    },
    ['name', 'message', 'stack'],
  ),
  Reading: objectOf(
    {
      sheet: { type: ['string', 'integer', 'null'] },
      encoding: orNull(string),
      delimiter: orNull(string),
      headerRow: orNull(integer),
      lastRow: orNull(integer),
      leaveOut: listOf(integer),
      columns: { type: 'object', additionalProperties: column },
    },
    [],
  ),
  Review: objectOf({
    reading: named('Reading'),
    sheets: listOf(string),
    headings: listOf(string),
    doubts: listOf(objectOf({ kind: string, text: string, column: orNull(string), row: orNull(integer) })),
    rows: listOf(
      objectOf({
        row: integer,
        values: { type: 'object' },
        problems: listOf(objectOf({ column: orNull(string), text: string })),
        leftOut: boolean,
      }),
    ),
    counts: orNull(objectOf({ good: integer, bad: integer })),
  }),
  End: objectOf({
    type: oneOf('run.succeeded', 'run.failed', 'run.cancelled'),
    timestamp: time,
    data: objectOf({ ...snapshot, owner: orNull(string), group: orNull(string) }),
  }),
  Deleted: objectOf({ id: string, deleted: boolean }),
  Error: objectOf(
    {
      statusCode: integer,
      error: string,
      message: string,
      code: string,
      issues: listOf(objectOf({ field: string, message: string })),
    },
    ['statusCode', 'error', 'message'],
  ),
}
