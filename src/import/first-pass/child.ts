// The process that makes the first pass over an upload. If the file exhausts its memory, only this process ends.
import { Readable } from 'node:stream'
import { InvalidArgsError } from '../../base/errors.js'
import { Unreadable } from '../limits.js'
import { examine, type Question } from './findings.js'
import type { Answer } from './first-pass.js'
import { bytesOfFile, writingTo } from './row-file.js'

/** The files that the worker has opened for this process, after the three usual ones and the channel. */
const [UPLOAD_FD, ROWS_FD] = [4, 5]

async function answerTo(question: Question, size: number): Promise<Answer> {
  const input = { name: '', size, stream: () => Readable.from(bytesOfFile(UPLOAD_FD), { objectMode: false }) }
  const upload = { input, signal: new AbortController().signal, defer() {} }
  try {
    return { findings: await examine(upload, question, (sheet) => writingTo(ROWS_FD, sheet)) }
  } catch (error) {
    if (error instanceof InvalidArgsError) return { issues: error.issues }
    if (!(error instanceof Unreadable)) return { fault: error as Error }
    return { unreadable: { problem: error.problem, values: error.values, cause: error.cause } }
  }
}

process.once('message', async ([question, size]: [Question, number]) =>
  process.send?.(await answerTo(question, size)),
)
process.on('disconnect', () => process.exit())
// A service manager may signal every process at once. The worker decides when this one stops.
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => {})
