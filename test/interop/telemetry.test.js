import { readFileSync } from 'node:fs'
import { trace } from '@opentelemetry/api'
import { InMemorySpanExporter, NodeTracerProvider, SimpleSpanProcessor } from '@opentelemetry/sdk-trace-node'
import { BullMQOtel } from 'bullmq-otel'
import { createWaiter, defineJob } from 'fastify-waiter'
import { expect, test } from 'vitest'
import { namespace, owned, silent } from '../support/app.js'

const exporter = new InMemorySpanExporter()
new NodeTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] }).register()
const tracer = trace.getTracer('test')

const job = defineJob({
  name: 'sync',
  attempts: 1,
  perform() {
    tracer.startSpan('query').end()
    throw Object.assign(new RangeError('No such month'), { code: 'MONTH', cause: new Error('Deeper') })
  },
})

/** Runs the manual's sample that exports this waiter. */
async function waiterOfSample(page, name, given) {
  const sample = readFileSync(page, 'utf8')
    .split('```')
    .find((code) => code.includes(`export const ${name}`))
  const body = sample.replace(/^(ts|import .*)$|export |: Waiter/gm, '')
  const options = { ...namespace(), jobs: [job], logger: silent, describeError: () => 'Sorry' }
  const scope = { createWaiter, options, ...given }
  const run = new Function(...Object.keys(scope), `return (async () => { ${body}; return ${name} })()`)
  const waiter = owned(await run(...Object.values(scope)))
  await waiter.work()
  return waiter
}

test("a request's trace goes on in the job, whose span has the real error", async () => {
  const waiter = await waiterOfSample('docs/operations.md', 'traced', { BullMQOtel })
  const { id, traceId } = await tracer.startActiveSpan('request', async (span) => ({
    ...(await waiter.enqueue(job)),
    ...span.spanContext(),
  }))
  await waiter.finished(id)
  const named = (name) => exporter.getFinishedSpans().find((span) => span.name === name)
  expect(named('perform sync')).toMatchObject({
    attributes: { 'waiter.run.id': id },
    events: [{ attributes: { 'exception.type': 'RangeError', 'exception.message': 'No such month' } }],
  })
  expect(named('query').parentSpanContext).toMatchObject({
    traceId,
    spanId: named('perform sync').spanContext().spanId,
  })
})

test('an error tracker gets the real error', async () => {
  const reports = []
  const Sentry = { captureException: (...report) => reports.push(report) }
  const waiter = await waiterOfSample('docs/after-the-end.md', 'tracked', { Sentry })
  const { id } = await waiter.enqueue(job)
  await expect.poll(() => reports).toHaveLength(1)
  const [[error, { tags }]] = reports
  expect([error.name, error.message, error.code, error.cause.message, tags.run]).toEqual([
    'RangeError',
    'No such month',
    'MONTH',
    'Deeper',
    id,
  ])
  expect(error.stack).toContain('telemetry.test.js')
})
