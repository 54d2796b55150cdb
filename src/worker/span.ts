import type { Telemetry } from 'bullmq'
import { namesOf, type Run } from '../runs/record/run.js'
import { causeOf } from './cause.js'
import type { Ending } from './ending.js'

/** Gives an execution a span of its own. BullMQ's span cannot have the real error, as BullMQ is never told it. */
export async function traced(
  { tracer, contextManager }: Telemetry,
  run: Run,
  execute: () => Promise<Ending>,
): Promise<Ending> {
  const parent = contextManager.active()
  const span = tracer.startSpan(`perform ${run.job}`, undefined, parent)
  span.setAttributes({ 'waiter.run.id': namesOf(run).runId, 'waiter.attempt': run.attempt })
  try {
    const ending = await contextManager.with(span.setSpanOnContext(parent), execute)
    if (ending.kind === 'threw') {
      const { name, message, stack } = causeOf(ending.error)
      span.recordException({ name, message, stack: stack ?? undefined })
    }
    if (ending.kind === 'interrupted' && ending.why === 'timeout')
      span.recordException({ name: 'TimeoutError', message: 'The job timed out.' })
    return ending
  } finally {
    span.end()
  }
}
