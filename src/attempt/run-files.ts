import type { Json } from '../base/json.js'
import type { JobLogger } from '../base/log.js'
import type { Draft } from '../files/draft.js'
import type { Part } from '../files/storage.js'
import { JsonLines, readJsonLines } from '../outputs/json-lines.js'
import type { OpenOutput, OpenPiece, Output, Warn } from '../outputs/output.js'
import { openSideCsv } from '../outputs/tables/csv.js'
import type { SavedFiles, SkippedId } from './checkpoint.js'
import type { JobResult, ResultFiles } from './execution.js'

/** The job's output, with all that it takes to open it. */
export interface Destination {
  output: Output<unknown, unknown> | undefined
  args: unknown
  draft: Draft
  log: JobLogger
  warn: Warn
}

export type SkipList = { write(entry: never): Promise<void> }

/** How an execution's two files are opened. `saved` is what the file's `flush` gave for the checkpoint, if there is one. */
export interface FileOpeners {
  openOutput(to: Destination, saved: Json): Promise<OpenPiece<unknown>> | OpenPiece<unknown> | undefined
  openSkipList(to: Destination, saved: Json): OpenPiece<SkipList>
}

export function openSkippedCsv({ draft, log }: Destination, saved: Json): ReturnType<typeof openSideCsv> {
  return openSideCsv('skipped.csv', ['number', 'item', 'reason'], draft.spool('skipped'), saved, log)
}

/** A run that tries skipped items again holds them all in memory. */
export const MOST_RETRIED = 100_000

export async function readSkippedIds(draft: Draft, parts: Part[]): Promise<SkippedId[]> {
  const ids: SkippedId[] = []
  for await (const id of readJsonLines<SkippedId>(draft.read(parts))) ids.push(id)
  return ids
}

/** What one execution writes: the job's output, the list of skipped items, and their ids. */
export class RunFiles {
  #output: OpenPiece<unknown> | undefined
  #skipList: OpenPiece<SkipList> | undefined
  #ids: JsonLines | undefined
  #closed: Promise<Part[]> | undefined

  constructor(
    readonly to: Destination,
    private readonly openers: FileOpeners,
  ) {}

  /** Resolves to what the job sees as `context.output`. */
  async open(resumed: SavedFiles | null): Promise<unknown> {
    if (resumed?.skippedOutput) this.#skipList = this.openers.openSkipList(this.to, resumed.skippedOutput)
    this.#output = await this.openers.openOutput(this.to, resumed?.output ?? null)
    return this.#output?.writer
  }

  async caughtUp(): Promise<void> {
    await this.#output?.caughtUp()
  }

  skip(entry: unknown): Promise<void> {
    this.#skipList ??= this.openers.openSkipList(this.to, null)
    return this.#skipList.writer.write(entry as never)
  }

  rememberSkipped(id: SkippedId): Promise<void> {
    this.#ids ??= new JsonLines(this.to.draft.spool('ids'))
    return this.#ids.write(id)
  }

  /** Makes all that was written durable, for a checkpoint. */
  async save(): Promise<SavedFiles> {
    await this.#ids?.flush()
    return {
      output: (await this.#output?.flush()) ?? null,
      skippedOutput: (await this.#skipList?.flush()) ?? null,
      parts: await this.to.draft.cut(),
    }
  }

  /** Completes both files, which must have been opened as whole files and not as pieces. */
  async finish(): Promise<ResultFiles> {
    const [output, skipList] = [this.#output, this.#skipList] as (OpenOutput<unknown> | undefined)[]
    return { file: (await output?.finish()) ?? null, skipped: (await skipList?.finish()) ?? null }
  }

  /** Completes the list of ids, if every skipped item can be recognised by one. */
  async finishIds(): Promise<JobResult['retry']> {
    const spool = this.to.draft.spool('ids')
    await this.#ids?.flush()
    await spool.cut()
    let count = 0
    for await (const { id } of readJsonLines<SkippedId>(spool.read())) {
      if (id === undefined) return 'no ids'
      if (++count > MOST_RETRIED) return 'too many'
    }
    return count > 0 ? { list: await spool.finish(), count } : undefined
  }

  /** Drops whatever is not complete, except the list of skipped items. Resolves to the parts of that list. */
  close(): Promise<Part[]> {
    this.#closed ??= this.#close()
    return this.#closed
  }

  async #close(): Promise<Part[]> {
    const { draft } = this.to
    const spool = this.#skipList && draft.spool('skipped')
    this.#output?.close?.()
    // The list is of use to the user of a run that has failed, but not worth failing for.
    if (spool)
      await this.#skipList
        ?.flush()
        .then(() => spool.cut())
        .catch(() => {})
    await draft.discard()
    return spool?.parts ?? []
  }
}
