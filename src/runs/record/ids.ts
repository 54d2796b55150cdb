import { randomFillSync } from 'node:crypto'

const ID_LENGTH = 32

// Random bytes are drawn in bulk, because each draw costs far more than its bytes.
const entropy = Buffer.alloc(16 * 256)
let entropyUsed = entropy.length

export function newRunId(): string {
  if (entropyUsed === entropy.length) {
    randomFillSync(entropy)
    entropyUsed = 0
  }
  entropyUsed += 16
  return entropy.toString('hex', entropyUsed - 16, entropyUsed)
}

export function partitionId(runId: string, index: number): string {
  return `${runId}.${index}`
}

/** The id itself, or for a partition, the id of its run. */
export function runIdOf(id: string): string {
  return id.slice(0, ID_LENGTH)
}

export function isRunId(id: unknown): id is string {
  return typeof id === 'string' && /^[0-9a-f]{32}$/.test(id)
}

export function isRunOrPartitionId(id: string): boolean {
  return /^[0-9a-f]{32}(\.\d+)?$/.test(id)
}

/** The path of a run's page. `base` is the path of the mount, as browsers see it. */
export function runPath(base: string, id: string): string {
  return `${base}/runs/${id}`
}
