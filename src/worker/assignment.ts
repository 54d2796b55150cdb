import type { Assignment } from '../attempt/execution.js'
import { runIdOf } from '../runs/record/ids.js'
import { languageOf, type Run } from '../runs/record/run.js'
import { formatOf } from '../runs/record/stored.js'
import { itemsThatThrew } from './retries.js'
import type { WorkerServices } from './services.js'
import type { Task } from './task.js'

/** What the execution of a task is told, once this worker has taken its `run`. */
export function assignmentFor(
  { runs, catalogues, settings }: WorkerServices,
  { args, checkpoint, stage, input }: Task,
  run: Run,
): Assignment {
  const { owner, attempt, lease, partition } = run
  const id = runIdOf(run.id)
  const locale = languageOf(run)
  const translator = catalogues.translator(locale)
  return {
    id,
    owner,
    group: run.group ?? null,
    locale,
    attempt,
    retries: run.retries ?? 0,
    lease,
    args,
    checkpoint,
    stage,
    input,
    onlySkipped: run.retryOf?.list,
    carried: run.snoozes && { progress: run.progress, pace: run.snoozes.pace },
    wakeData: run.wakeData,
    texts: { locale: translator.locale, messages: translator.messages },
    isTranslated: Boolean(settings.translate),
    threwAt: itemsThatThrew(run),
    format: formatOf(run),
    keyPrefix: `${runs.keys.runFiles(id)}/${lease}${partition ? `-${partition.index}` : ''}`,
    resultBytes: settings.limits.resultBytes,
    stateBytes: settings.limits.stateBytes,
    outageWait: settings.limits.outageWait,
  }
}
