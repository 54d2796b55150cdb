import { Readable } from 'node:stream'
import { create as contentDispositionOf } from 'content-disposition'
import type { FastifyReply, FastifyRequest } from 'fastify'
import parseRange from 'range-parser'
import type { ByteRange, StoredFile } from '../files/storage.js'
import { digest } from '../runs/keys.js'
import type { Run } from '../runs/record/run.js'
import { openSkippedBeforeEnd } from '../runs/skipped-list.js'
import { Refusal } from './refusal.js'
import type { Site } from './site.js'

export type FileKind = 'file' | 'skipped'

function requestWithoutToken(request: FastifyRequest): object {
  return {
    method: request.method,
    url: request.url.replace(/(\/links\/|\?).*/s, '$1…'),
    host: request.host,
    remoteAddress: request.ip,
  }
}

export const DOWNLOAD_ROUTE = {
  logSerializers: { req: requestWithoutToken },
  method: ['GET', 'HEAD'] as ['GET', 'HEAD'],
  // The host's compression would take away the length and the ranges.
  compress: false,
  config: { compress: false },
}

async function askStorage<T>(site: Site, run: Run, question: () => Promise<T>): Promise<T> {
  try {
    return await question()
  } catch (err) {
    site.log.error({ err, runId: run.id }, "A run's file could not be read")
    throw new Refusal('fault', run.id)
  }
}

/** The run's file, if it is committed, not expired, and whole in the storage. */
export async function requireFile(site: Site, run: Run, kind: FileKind): Promise<StoredFile> {
  if (site.runs.statusOf(run) === 'expired') throw new Refusal('expired')
  const file = run.result?.[kind]
  if (!file) throw new Refusal('fileMissing')
  if ((await askStorage(site, run, () => site.storage.size(file.key))) === file.size) return file
  site.log.error(
    { runId: run.id },
    "A run's file is not in this process's storage. Web and workers must share one",
  )
  throw new Refusal('fileMissing')
}

const PLAIN_LETTERS: Record<string, string> = {
  ß: 'ss',
  æ: 'ae',
  Æ: 'AE',
  œ: 'oe',
  Œ: 'OE',
  ø: 'o',
  Ø: 'O',
  ł: 'l',
  Ł: 'L',
  đ: 'd',
  Đ: 'D',
  ı: 'i',
}

/** For clients such as curl, which ignore the encoded name. `true` leaves a name that is plain alone. */
function plainName(name: string): string | true {
  const plain = name
    .normalize('NFD')
    .replace(/\p{M}/gu, '')
    .replace(/[^ -~]|"/gu, (letter) => PLAIN_LETTERS[letter] ?? '_')
  return plain === name || plain
}

export function attachment(name: string): string {
  return contentDispositionOf(name, { fallback: plainName(name) })
}

function matches(header: string | undefined, etag: string, weak: boolean): boolean {
  return (header ?? '')
    .split(',')
    .some((tag) => ['*', etag, ...(weak ? [`W/${etag}`] : [])].includes(tag.trim()))
}

/** Several ranges, other units and a stale If-Range all get the whole file, as RFC 9110 allows. */
function rangeOf(
  { request }: FastifyReply,
  size: number,
  validators: string[],
): ByteRange | 'unsatisfiable' | undefined {
  const { range, 'if-range': ifRange } = request.headers
  if (
    !range ||
    !/^bytes=/i.test(range) ||
    (ifRange && !validators.includes(String(ifRange))) ||
    request.method !== 'GET'
  )
    return undefined
  // A suffix longer than the file means all of it, which the parser does not know.
  const suffix = /^bytes=-(\d+)$/i.exec(range)?.[1]
  const ranges = parseRange(size, Number(suffix) > size ? 'bytes=0-' : range, { combine: true })
  if (ranges === -1) return 'unsatisfiable'
  return ranges !== -2 && ranges.length === 1 ? ranges[0] : undefined
}

export async function sendFile(
  site: Site,
  reply: FastifyReply,
  run: Run,
  kind: FileKind,
): Promise<FastifyReply> {
  const { storage } = site
  const { method, headers } = reply.request
  const partial = kind === 'skipped' && (await askStorage(site, run, () => openSkippedBeforeEnd(site, run)))
  if (partial) {
    reply.headers({
      'content-disposition': contentDispositionOf(partial.name),
      'content-length': partial.size,
    })
    return reply
      .type(partial.type)
      .send(method === 'GET' ? Readable.from(partial.read(), { objectMode: false }) : undefined)
  }
  const file = await requireFile(site, run, kind)
  const contentDisposition = attachment(file.name)
  // A signature is for one method, so HEAD is answered here.
  if (storage.signedUrl && method === 'GET') {
    const url = await askStorage(site, run, async () =>
      storage.signedUrl?.(file.key, { contentType: file.type, contentDisposition }),
    )
    return reply.redirect(url as string)
  }

  // A key is written once, so it names the content.
  const etag = `"${digest(file.key)}"`
  if (headers['if-match'] && !matches(headers['if-match'], etag, false)) return reply.code(412).send()
  if (matches(headers['if-none-match'], etag, true)) return reply.code(304).header('etag', etag).send()
  const modified = new Date(run.finishedAt as number).toUTCString()
  const range = rangeOf(reply, file.size, [etag, modified])
  if (range === 'unsatisfiable') return reply.code(416).header('content-range', `bytes */${file.size}`).send()

  const body = method === 'GET' ? await askStorage(site, run, () => storage.read(file.key, range)) : undefined
  if (body === null) throw new Refusal('fileMissing')
  if (range) reply.code(206).header('content-range', `bytes ${range.start}-${range.end}/${file.size}`)
  return reply
    .headers({
      etag,
      'accept-ranges': 'bytes',
      'cache-control': 'private, no-store, no-transform',
      'content-disposition': contentDisposition,
      'content-length': range ? range.end - range.start + 1 : file.size,
      'content-type': file.type,
      'last-modified': modified,
    })
    .send(body)
}
