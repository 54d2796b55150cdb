import { packageVersion } from '../base/version.js'
import type { Action } from '../runs/control.js'
import { integer, listOf, named, objectOf, orNull, SCHEMAS, type Schema, string } from './api-schemas.js'

const json = (schema: Schema): object => ({ 'application/json': { schema } })
const parameter = (name: string, place: string, schema: Schema, required = place === 'path'): object => ({
  name,
  in: place,
  required,
  schema,
})

const SNAPSHOT = json(named('Snapshot'))
const BYTES = { '*/*': {} }
const CHANGES = { requestBody: { content: json(named('Reading')) } }

const SUMMARIES: Record<Action, string> = {
  cancel: 'Cancel an unfinished run',
  pause: 'Pause a run of a job with a cursor or steps',
  resume: 'Queue a paused run again',
  retry: 'Give a failed run fresh attempts',
}

function operation(
  operationId: string,
  summary: string,
  content: object,
  more: object = {},
  status = 200,
): object {
  const refusal = { description: 'A refusal, whose `code` says why', content: json(named('Error')) }
  return {
    operationId,
    summary,
    responses: { [status]: { description: 'Done', content }, default: refusal },
    ...more,
  }
}

const OF_A_RUN: Record<string, object> = {
  '': {
    get: operation('get', "Read a run's snapshot", SNAPSHOT),
    delete: operation('delete', 'Delete an ended run and its files', json(named('Deleted'))),
  },
  '/file': { get: operation('file', 'Download the result', BYTES) },
  '/skipped': { get: operation('skipped', 'Download the list of skipped items', BYTES) },
  '/inspect': {
    get: operation('inspect', "Read a run's owner, args and real error", json(named('Inspection'))),
  },
  '/review': {
    get: operation('review', "See how an import's file will be read", json(named('Review'))),
    post: operation(
      'reviewChanges',
      'See how it would be read with these changes',
      json(named('Review')),
      CHANGES,
    ),
  },
  '/confirm': { post: operation('confirm', 'Let an import go ahead, with these changes', SNAPSHOT, CHANGES) },
  '/wake': {
    post: operation('wake', "End a run's snooze. The body becomes its `wakeData`", SNAPSHOT, {
      requestBody: { content: json({}) },
    }),
  },
  '/retry-skipped': { post: operation('retrySkipped', 'Start a run of only the skipped items', SNAPSHOT) },
  ...Object.fromEntries(
    Object.entries(SUMMARIES).map(([name, summary]) => [
      `/${name}`,
      { post: operation(name, summary, SNAPSHOT) },
    ]),
  ),
}

const PATHS = {
  '/runs': {
    post: operation(
      'enqueue',
      'Start a run',
      SNAPSHOT,
      {
        parameters: [parameter('Idempotency-Key', 'header', string)],
        requestBody: {
          required: true,
          content: { ...json(named('Request')), 'multipart/form-data': { schema: named('Upload') } },
        },
      },
      202,
    ),
    get: operation(
      'list',
      "List an owner's or a group's runs, or everyone's unfinished ones, newest first",
      json(objectOf({ runs: listOf(named('Snapshot')), cursor: orNull(string) })),
      {
        parameters: [
          parameter('owner', 'query', string),
          parameter('group', 'query', string),
          parameter('everyone', 'query', { const: true }),
          parameter('status', 'query', listOf(named('Status'))),
          parameter('job', 'query', string),
          parameter('cursor', 'query', string),
          parameter('limit', 'query', integer),
        ],
      },
    ),
  },
  ...Object.fromEntries(
    Object.entries(OF_A_RUN).map(([path, item]) => [
      `/runs/{id}${path}`,
      { parameters: [parameter('id', 'path', string)], ...item },
    ]),
  ),
  '/owners/{owner}': {
    parameters: [parameter('owner', 'path', string)],
    delete: operation(
      'erase',
      'Cancel and delete all that is held about an owner',
      json(objectOf({ runs: integer })),
    ),
  },
  '/groups/{group}': {
    parameters: [parameter('group', 'path', string)],
    delete: operation(
      'eraseGroup',
      'Cancel and delete all that is held about a group',
      json(objectOf({ runs: integer })),
    ),
  },
  '/openapi.json': {
    get: operation('describe', 'Read this document', json({ type: 'object' }), { security: [] }),
  },
}

const WEBHOOK = {
  summary: 'A run has ended. It is signed by the Standard Webhooks specification',
  parameters: ['id', 'timestamp', 'signature'].map((name) =>
    parameter(`webhook-${name}`, 'header', string, true),
  ),
  requestBody: { required: true, content: json(named('End')) },
  responses: { '2XX': { description: 'Received. After any other answer it is sent again' } },
  security: [],
}

/** The OpenAPI document of the API that is served at `url`. */
export function describeApi(url: string): object {
  return {
    openapi: '3.1.0',
    info: { title: 'fastify-waiter', version: packageVersion() },
    servers: [{ url }],
    security: [{ token: [] }],
    paths: PATHS,
    webhooks: { end: { post: WEBHOOK } },
    components: { schemas: SCHEMAS, securitySchemes: { token: { type: 'http', scheme: 'bearer' } } },
  }
}
