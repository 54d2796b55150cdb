export type { Duration } from './base/checks.js'
export {
  InvalidArgsError,
  InvalidEmailError,
  InvalidOptionsError,
  type Issue,
  LimitError,
  PermanentError,
  RunNotFoundError,
  RunStateError,
  UnavailableError,
  UnknownJobError,
  WaiterError,
} from './base/errors.js'
export type { Json } from './base/json.js'
export { diskStorage } from './files/disk.js'
export type { Storage } from './files/storage.js'
export type { EndDetails } from './hooks/settings.js'
export { type CommandContext, defineCommandJob } from './jobs/command.js'
export { defineEnumerableJob, type EnumerableContext } from './jobs/enumerable.js'
export type { FormField, User } from './jobs/form.js'
export type { JobInput } from './jobs/input.js'
export type { CancelContext, Job, JobContext, ProgressUpdate } from './jobs/job.js'
export { defineJob, type StepContext } from './jobs/plain.js'
export type { Doubt, Reading, ReadingChanges, Review } from './jobs/reading.js'
export type { WaiterOptions } from './options.js'
export { type RawWriter, rawFile } from './outputs/raw.js'
export { type CsvWriter, csvFile } from './outputs/tables/csv.js'
export { toCsv } from './outputs/tables/to-csv.js'
export { type WorkbookWriter, type XlsxWriter, xlsxFile } from './outputs/tables/xlsx/xlsx-file.js'
export { type ZipWriter, zipFile } from './outputs/zip/zip-file.js'
export { createWaiter, fastifyWaiter as default } from './plugin.js'
export type { RunOptions } from './requests/run-options.js'
export type { Store, StoreRecord } from './runs/record/archive.js'
export type {
  MailStatus,
  RunNotice,
  RunResult,
  RunStatus,
  RunStep,
  Snapshot,
} from './runs/record/snapshot.js'
export type { Messages } from './texts/catalogues.js'
export type { Inspection, ResultFile, Waiter, WaiterEvents } from './waiter.js'
export type { LayoutView, RunAction } from './web/settings.js'
export type { WaitForOptions } from './web/wait-for.js'
