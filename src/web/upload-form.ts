import { create as contentDispositionOf } from 'content-disposition'
import type { FastifyReply } from 'fastify'
import { fullTitle } from '../browser/present.js'
import type { Job } from '../jobs/job.js'
import { CSV_TYPE, csvLineMaker, decimalSignOf, delimiterFor } from '../outputs/tables/csv.js'
import { InputError } from '../requests/upload.js'
import { wantsJson } from './headers.js'
import type { FormPage } from './mail-form.js'
import type { Multipart } from './multipart.js'
import { isMultipart, readMultipart } from './multipart.js'
import { describe } from './problems.js'
import { Refusal } from './refusal.js'
import type { Site } from './site.js'

/** It asks for no address, because a slip there would lose the chosen file. The run's page offers the mail. */
export function sendUploadForm(
  site: Site,
  reply: FastifyReply,
  job: Job,
  page: FormPage,
  error?: InputError,
): Promise<FastifyReply> {
  const { input, columns } = job['~internal']
  const t = site.pages.translator(reply.request)
  const upload = { ...input, columns, exampleUrl: page.action.replace(/\?|$/, '/example$&') }
  const problem = error && describe(error, t).text
  return site.pages.send(reply, 'upload', { ...page, upload, problem }, { t, title: fullTitle(page) })
}

/** Hands the form's file to `accept`, and shows the form again if the file is refused. */
export async function takeUpload(
  site: Site,
  reply: FastifyReply,
  job: Job,
  page: FormPage,
  accept: (options: object) => Promise<FastifyReply>,
): Promise<FastifyReply> {
  const { request } = reply
  try {
    const { fields, input }: Multipart = isMultipart(request)
      ? await readMultipart(request, job['~internal'].input?.maxBytes)
      : { fields: {} }
    const email =
      site.links.mail && fields.email ? { to: fields.email, password: fields.password } : undefined
    // Whoever uses this page is there to be asked.
    const { reviewer, review = reviewer && 'on-doubt' } = job['~internal']
    return await accept({ input, email, review })
  } catch (error) {
    if (!(error instanceof InputError) || wantsJson(request)) throw error
    return sendUploadForm(site, reply.code(error.statusCode), job, page, error)
  }
}

/** An import's headings and one row, as the reader's spreadsheet opens them. */
export function sendExample(site: Site, reply: FastifyReply, job: Job): FastifyReply {
  const { columns } = job['~internal']
  if (!columns) throw new Refusal('notFound')
  const t = site.pages.translator(reply.request)
  const values = {
    text: t('upload.text'),
    number: `1234${decimalSignOf(t.locale)}5`,
    date: '2026-03-25',
    datetime: '2026-03-25 14:30',
    boolean: 'true',
  }
  const rows = [columns.map(({ header }) => header), columns.map(({ type }) => values[type])]
  return reply
    .type(CSV_TYPE)
    .header('content-disposition', contentDispositionOf(`${job.name}-example.csv`))
    .send(`\ufeff${rows.map(csvLineMaker(delimiterFor(t.locale))).join('')}`)
}
