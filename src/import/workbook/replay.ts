import type { FileHandle } from 'node:fs/promises'
import { readJsonLines } from '../../outputs/json-lines.js'
import { LIMITS } from '../limits.js'
import { STORED_TYPES, type StoredCell, type StoredRow } from './sheet-xml.js'

const WRITE_AT = 256 * 1024

/** A row's number, whether it has a subtotal, and then for each cell its value and one number for all else. */
type Note = (string | number)[]

function noteOf({ number, hasSubtotal, cells }: StoredRow): Note {
  const note: Note = [number, hasSubtotal ? 1 : 0]
  for (const [column, type, value, style] of cells)
    note.push(value, (style * STORED_TYPES.length + STORED_TYPES.indexOf(type)) * LIMITS.columns + column)
  return note
}

function rowFromNote(note: Note): StoredRow {
  const cells: StoredCell[] = []
  for (let at = 2; at < note.length; at += 2) {
    const all = note[at + 1] as number
    const kind = Math.floor(all / LIMITS.columns)
    const type = STORED_TYPES[kind % STORED_TYPES.length] as StoredCell[1]
    cells.push([all % LIMITS.columns, type, note[at] as string, Math.floor(kind / STORED_TYPES.length)])
  }
  return { number: note[0] as number, cells, hasSubtotal: note[1] === 1 }
}

/**
 * A sheet is gone through more than once. Its rows are noted in a file the first time, and read from there far more
 * quickly than XML.
 */
export class Replay {
  /** The sheet that the file holds whole, and the file's length. */
  #noted: { path: string; size: number } | undefined

  constructor(private readonly file: FileHandle) {}

  /** Only one sheet may be read at a time. */
  async *rowsOf(path: string, parse: () => AsyncGenerator<StoredRow[]>): AsyncGenerator<StoredRow[]> {
    if (this.#noted?.path !== path) return yield* this.#note(path, parse())
    for await (const notes of readJsonLines<Note[]>(this.#bytes(this.#noted.size)))
      yield notes.map(rowFromNote)
  }

  async *#bytes(size: number): AsyncGenerator<Buffer> {
    for (let position = 0; position < size; ) {
      const chunk = Buffer.allocUnsafe(Math.min(WRITE_AT, size - position))
      const { bytesRead } = await this.file.read(chunk, { position })
      if (bytesRead === 0) throw new Error('The notes of a sheet end early.')
      position += bytesRead
      yield chunk.subarray(0, bytesRead)
    }
  }

  async *#note(path: string, batches: AsyncGenerator<StoredRow[]>): AsyncGenerator<StoredRow[]> {
    this.#noted = undefined
    let [notes, size] = ['', 0]
    const write = async (): Promise<void> => {
      const bytes = Buffer.from(notes)
      notes = ''
      for (let at = 0; at < bytes.length; )
        at += (await this.file.write(bytes, at, undefined, size + at)).bytesWritten
      size += bytes.length
    }
    for await (const rows of batches) {
      if (rows.length > 0) notes += `${JSON.stringify(rows.map(noteOf))}\n`
      if (notes.length >= WRITE_AT) await write()
      yield rows
    }
    await write()
    this.#noted = { path, size }
  }
}
