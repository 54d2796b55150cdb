import type { ChildProcess } from 'node:child_process'
import { readFile } from 'node:fs/promises'
import { repeat } from '../base/timing.js'

/** The memory allowed for Node itself, on top of a child's `memoryMb`. */
const RUNTIME_MB = 128

/** V8's limit does not cover Buffers, so on Linux the whole process is measured too. */
async function privateMemoryMb(pid: number | undefined): Promise<number> {
  const status = await readFile(`/proc/${pid}/status`, 'utf8')
  return Number(/^RssAnon:\s+(\d+)/m.exec(status)?.[1] ?? 0) / 1024
}

/** Watches a Node process that was started with `--max-old-space-size=<memoryMb>`, and kills it if it takes much more. */
export function capMemory(
  child: ChildProcess,
  memoryMb: number,
  kill: () => unknown,
): { isExceeded: boolean; stop(): void } {
  const measure = async (): Promise<void> => {
    if ((await privateMemoryMb(child.pid)) <= memoryMb + RUNTIME_MB) return
    cap.isExceeded = true
    kill()
  }
  const cap = { isExceeded: false, stop: process.platform === 'linux' ? repeat(measure, 100) : () => {} }
  child.stderr?.on('data', (printed: Buffer) => {
    cap.isExceeded ||= printed.includes('heap out of memory')
  })
  return cap
}
