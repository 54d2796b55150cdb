import type { Json } from '../base/json.js'
import type { JobLogger } from '../base/log.js'
import type { Draft } from '../files/draft.js'
import type { OpenOutput, OpenPiece, Output, Warn } from '../outputs/output.js'
import { openSideCsv } from '../outputs/tables/csv.js'
import type { SavedFiles } from './checkpoint.js'
import type { ResultFiles } from './execution.js'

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

/** What one execution writes: the job's output, and the list of skipped items. */
export class RunFiles {
  #output: OpenPiece<unknown> | undefined
  #skipList: OpenPiece<SkipList> | undefined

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

  /** Makes all that was written durable, for a checkpoint. */
  async save(): Promise<SavedFiles> {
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

  close(): Promise<void> {
    this.#output?.close?.()
    return this.to.draft.discard()
  }
}
