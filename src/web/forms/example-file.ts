import { create as contentDispositionOf } from 'content-disposition'
import type { FastifyReply } from 'fastify'
import type { Job } from '../../jobs/job.js'
import { CSV_TYPE, csvLineMaker, decimalSignOf, delimiterFor } from '../../outputs/tables/csv.js'
import { Refusal } from '../refusal.js'
import type { Site } from '../site.js'

/** Sends a CSV with an import's headings and one example row, using the delimiter and decimal sign of the user's locale. */
export async function sendExample(site: Site, reply: FastifyReply, job: Job): Promise<FastifyReply> {
  const { columns } = job['~internal']
  if (!columns) throw new Refusal('notFound')
  const t = await site.pages.translator(reply.request)
  const values = {
    text: t('upload.text'),
    number: `1234${decimalSignOf(t.locale)}5`,
    date: '2026-03-25',
    datetime: '2026-03-25 14:30',
    boolean: 'true',
  }
  const rows = [columns.map(({ header }) => t.own(header)), columns.map(({ type }) => values[type])]
  return reply
    .type(CSV_TYPE)
    .header('content-disposition', contentDispositionOf(`${job.name}-example.csv`))
    .send(`\ufeff${rows.map(csvLineMaker(delimiterFor(t.locale))).join('')}`)
}
