import type { FastifyReply } from 'fastify'
import pLimit from 'p-limit'
import { InvalidArgsError } from '../base/errors.js'
import { bytesOf } from '../files/storage.js'
import { XLSX_TYPE } from '../outputs/tables/xlsx/workbook-xml.js'
import { languageOf, type Run } from '../runs/record/run.js'
import { openSkippedBeforeEnd } from '../runs/skipped-list.js'
import { attachment, requireFile, sendFile } from './download.js'
import { query } from './headers.js'
import type { Site } from './site.js'

/** A workbook is made in memory, so a process makes one at a time. */
const oneAtATime = pLimit(1)

/** Sends the skipped items: as their CSV, or for an import with `?format=xlsx` as a workbook that is made of that. */
export async function sendSkipped(site: Site, reply: FastifyReply, run: Run): Promise<FastifyReply> {
  const format = query(reply.request, 'format') ?? 'csv'
  if (format === 'csv') return sendFile(site, reply, run, 'skipped')
  const { reviewer } = site.settings.jobs.get(run.job)?.['~internal'] ?? {}
  if (format !== 'xlsx' || !reviewer)
    throw new InvalidArgsError([{ field: 'format', message: "must be 'csv', or for an import 'xlsx'" }])
  const partial = await openSkippedBeforeEnd(site, run)
  const { key } = partial ? { key: '' } : await requireFile(site, run, 'skipped')
  const t = site.catalogues.translator(languageOf(run))
  const bytes = await oneAtATime(() =>
    reviewer.skippedWorkbook(partial?.read ?? (() => bytesOf(site.storage, key)), t),
  )
  if (!bytes) return sendFile(site, reply, run, 'skipped')
  const name = `${(run.input?.name ?? run.job).replace(/(\.\w{1,4})?(\.gz)?$/, '')} - ${t('import.skippedName')}.xlsx`
  return reply.type(XLSX_TYPE).header('content-disposition', attachment(name)).send(bytes)
}
