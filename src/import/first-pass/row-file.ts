import { read, writeSync } from 'node:fs'
import { promisify } from 'node:util'
import { readJsonLines } from '../../outputs/json-lines.js'
import { type FileCell, type FileRow, revivedCell, type Sheet } from '../table.js'

// The child process writes a workbook's rows into a file, and the worker reads them from there. So the worker parses
// no XML and holds no shared texts, and each line that it reads has rows within the limits.

const CHUNK_BYTES = 256 * 1024

/** A row's number and its letters, and then the place and the value of each filled cell. */
type Line = unknown[]

/** The bytes of an open file, from its start. */
export async function* bytesOfFile(fd: number): AsyncGenerator<Buffer> {
  for (let position = 0; ; ) {
    const { buffer, bytesRead } = await promisify(read)(
      fd,
      Buffer.allocUnsafe(CHUNK_BYTES),
      0,
      CHUNK_BYTES,
      position,
    )
    if (bytesRead === 0) return
    position += bytesRead
    yield buffer.subarray(0, bytesRead)
  }
}

function lineOf({ number, letters, cells }: FileRow): Line {
  const line: Line = [number, letters]
  cells.forEach((cell, at) => void line.push(at, cell))
  return line
}

function rowOf(line: Line): FileRow {
  const cells: FileCell[] = []
  for (let at = 2; at < line.length; at += 2) cells[line[at] as number] = revivedCell(line[at + 1])
  return { number: line[0] as number, letters: line[1] as number, cells }
}

/** The same sheet, which also writes its rows into the file. It must be read once only. */
export function writingTo(fd: number, sheet: Sheet): Sheet {
  return {
    ...sheet,
    async *batches() {
      for await (const rows of sheet.batches()) {
        const bytes = Buffer.from(`${JSON.stringify(rows.map(lineOf))}\n`)
        for (let at = 0; at < bytes.length; ) at += writeSync(fd, bytes, at)
        yield rows
      }
    },
  }
}

export function sheetInFile(fd: number, name: string | null): Sheet {
  return {
    name,
    isHidden: false,
    async *batches() {
      for await (const lines of readJsonLines<Line[]>(bytesOfFile(fd))) yield lines.map(rowOf)
    },
  }
}
