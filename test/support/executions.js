import { Readable } from 'node:stream'
import { buffer } from 'node:stream/consumers'
import { execute } from '../../src/attempt/execute.ts'

/** Executes jobs as a worker would for one run, in memory. Each `go` carries on from the last checkpoint. */
export function oneRun() {
  const files = new Map()
  const storage = {
    write: async (key, source) => void files.set(key, await buffer(source)),
    read: async (key) => Readable.from([files.get(key)]),
    size: async (key) => files.get(key)?.length ?? null,
  }
  let lease = 0
  const run = {
    checkpoints: [],
    warnings: [],
    waits: [],
    async go(job, { stopAt = Infinity, shouldStop = (done) => done >= stopAt, ...assigned } = {}) {
      const checkpoint = structuredClone(run.checkpoints.at(-1) ?? null)
      const assignment = {
        args: '',
        threwAt: [],
        retries: 0,
        resultBytes: 10_000,
        stateBytes: 10_000,
        outageWait: 60_000,
        lease: ++lease,
        keyPrefix: `a/${lease}`,
      }
      let progress
      const outcome = await execute(
        job,
        { ...assignment, checkpoint, ...assigned },
        {
          signal: new AbortController().signal,
          log: { warn: (...said) => run.warnings.push(said.at(-1)) },
          storage,
          shouldStop,
          onStop() {},
          threw() {},
          waiting: (isWaiting) => run.waits.push(isWaiting),
          progress(latest) {
            progress = latest
          },
          describeError: String,
          saveCheckpoint: async (saved) => void run.checkpoints.push(JSON.parse(JSON.stringify(saved))),
        },
      )
      const textOf = (file) => String(files.get(file?.key) ?? '')
      return {
        ...outcome,
        progress,
        text: textOf(outcome.result?.file),
        skipped: textOf(outcome.result?.skipped),
      }
    },
  }
  return run
}
