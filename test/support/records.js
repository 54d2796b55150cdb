import { NO_PROGRESS } from '../../src/attempt/progress.js'
import { withTimes } from '../../src/runs/record/moves.js'
import { UNSTARTED } from '../../src/runs/record/run.js'

/** The record of a run that has just been enqueued, with these fields changed. */
export function record(fields) {
  return {
    format: 1,
    id: 'a'.repeat(32),
    job: 'report',
    title: 'Report',
    queue: 'default',
    attempts: 3,
    resumable: true,
    writesFiles: false,
    keep: 1000,
    keepRecords: 5000,
    owner: null,
    unique: null,
    download: false,
    locale: null,
    priority: 100,
    ...UNSTARTED,
    createdAt: 0,
    runAt: null,
    version: 1,
    revision: 'first',
    progress: NO_PROGRESS,
    ...fields,
  }
}

export const applied = (run, change) => ({ ...run, ...withTimes(run, change, Date.now()).record })
