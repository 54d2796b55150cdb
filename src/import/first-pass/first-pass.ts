import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { type FileHandle, mkdtemp, open, rm, writeFile } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { fault } from '../../attempt/failure.js'
import { capMemory } from '../../attempt/memory-cap.js'
import { InvalidArgsError, type Issue } from '../../base/errors.js'
import { packageFile } from '../../base/package-file.js'
import type { OpenUpload } from '../../jobs/input.js'
import { LIMITS, Unreadable } from '../limits.js'
import { isPacked, textBytesOf } from '../open.js'
import type { Sheet } from '../table.js'
import { reopenText } from '../text/open-text.js'
import { examine, type Findings, type Question } from './findings.js'
import { sheetInFile } from './row-file.js'

/** Plain text up to this size is read in this process. It cannot unpack into more. */
const SMALL_TEXT_BYTES = 1_000_000

export type Answer =
  | { findings: Findings }
  | { unreadable: Pick<Unreadable, 'problem' | 'values' | 'cause'> }
  | { issues: Issue[] }
  | { fault: Error }

/** Opens two empty files. They are unlinked at once, so a crash leaves nothing. */
async function scratchFiles({ defer }: OpenUpload): Promise<[FileHandle, FileHandle]> {
  const dir = await mkdtemp(join(tmpdir(), 'waiter-import-'))
  try {
    const files = await Promise.all([open(join(dir, 'upload'), 'w+'), open(join(dir, 'rows'), 'w+')])
    defer(() => Promise.all(files.map((file) => file.close())))
    return files
  } finally {
    await rm(dir, { recursive: true, force: true })
  }
}

async function askChild(
  { input, signal }: OpenUpload,
  question: Question,
  [copy, rows]: [FileHandle, FileHandle],
): Promise<Answer> {
  const child = spawn(
    process.execPath,
    [`--max-old-space-size=${LIMITS.readerMb}`, packageFile('dist/import/first-pass/child.js')],
    {
      // The host's flags could load its agents, or lift the cap.
      env: { ...process.env, NODE_OPTIONS: '' },
      stdio: ['ignore', 'ignore', 'pipe', 'ipc', copy.fd, rows.fd],
      serialization: 'advanced',
    },
  )
  const kill = (): unknown => child.kill('SIGKILL')
  const cap = capMemory(child, LIMITS.readerMb, kill)
  const closed = once(child, 'close')
  const ended = closed.then(
    ([code, by]): Answer =>
      cap.isExceeded
        ? { unreadable: new Unreadable('memory', { count: LIMITS.readerMb }) }
        : { fault: new Error(`The process that reads the file ended with ${by ?? `code ${code}`}.`) },
  )
  async function ask(): Promise<Answer> {
    await writeFile(copy, input.stream(), { signal })
    child.send([question, input.size], () => {})
    return (await once(child, 'message', { signal }))[0]
  }
  try {
    return await Promise.race([ask(), ended])
  } finally {
    cap.stop()
    kill()
    await Promise.allSettled([closed, copy.truncate()])
  }
}

/**
 * Goes through an upload once, and gives its chosen sheet for the passes after that. Unless the file is small and plain,
 * this happens in a child process with capped memory, so that no file can end this process.
 */
export async function firstPass(
  upload: OpenUpload,
  question: Question,
): Promise<Findings & { sheet: Sheet }> {
  const { input } = upload
  const files =
    input.size > SMALL_TEXT_BYTES || (await isPacked(input)) ? await scratchFiles(upload) : undefined
  const answer = files
    ? await askChild(upload, question, files)
    : { findings: await examine(upload, question) }
  if ('fault' in answer) throw fault(answer.fault)
  if ('issues' in answer) throw new InvalidArgsError(answer.issues)
  if ('unreadable' in answer) {
    const { problem, values, cause } = answer.unreadable
    throw new Unreadable(problem, values, { cause })
  }
  const { layout } = answer.findings
  const sheet =
    files && layout.encoding === null
      ? sheetInFile(files[1].fd, layout.sheet)
      : await reopenText(() => textBytesOf(input), layout)
  return { ...answer.findings, sheet }
}
