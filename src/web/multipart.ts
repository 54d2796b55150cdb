import { PassThrough } from 'node:stream'
import type { BusboyConfig, BusboyHeaders, BusboyInstance } from '@fastify/busboy'
import type { FastifyInstance, FastifyRequest } from 'fastify'
import type { RunInput } from '../requests/upload.js'
import { broken, InputError, tooLarge } from '../requests/upload.js'

const TYPE = 'multipart/form-data'
const LIMITS = { fields: 100, fieldSize: 256 * 1024, files: 1, parts: 128 }
/** The most that a form may have beside its file: its fields and its framing. */
const BESIDE_THE_FILE = 512 * 1024

function formTooLarge(): InputError {
  const limits = `${LIMITS.fields} fields of ${LIMITS.fieldSize} bytes, and ${BESIDE_THE_FILE} bytes in all`
  return new InputError('formTooLarge', `Beside its file, a form may have up to ${limits}.`)
}

async function parserFor(
  headers: FastifyRequest['headers'],
  isPartAFile?: BusboyConfig['isPartAFile'],
): Promise<BusboyInstance> {
  // Busboy is loaded here, because many apps take no uploads.
  const { Busboy } = await import('@fastify/busboy')
  try {
    return new Busboy({ headers: headers as BusboyHeaders, limits: LIMITS, isPartAFile })
  } catch (cause) {
    throw new InputError('inputBroken', 'The Content-Type needs a boundary of 1 to 70 characters.', 0, {
      cause,
    })
  }
}

export interface Multipart {
  /** A field that is there more than once has a list. */
  fields: Record<string, string | string[]>
  input?: RunInput
}

/** Leaves such bodies unread in this scope, whatever parser the host has, so that a route can first see who asks. */
export function acceptMultipart(scope: FastifyInstance): void {
  if (scope.hasContentTypeParser(TYPE)) scope.removeContentTypeParser(TYPE)
  scope.addContentTypeParser(TYPE, (_, __, done) => done(null))
}

export function isMultipart(request: FastifyRequest): boolean {
  return request.headers['content-type']?.toLowerCase().startsWith(TYPE) ?? false
}

/** Reads up to the start of the file, which fails if any part follows it. One that is plainly over `maxBytes` is refused unread. */
export async function readMultipart(
  { raw, headers }: FastifyRequest,
  maxBytes = Infinity,
  isPartAFile?: BusboyConfig['isPartAFile'],
): Promise<Multipart> {
  if (Number(headers['content-length']) > maxBytes + BESIDE_THE_FILE) throw tooLarge(maxBytes)
  const parser = await parserFor(headers, isPartAFile)
  if (raw.destroyed) throw broken()
  return new Promise<Multipart>((resolve, reject) => {
    const fields: Multipart['fields'] = Object.create(null)
    let file: PassThrough | undefined
    let isInFile = false
    let beside = 0
    const fail = (error: InputError): void => {
      raw.unpipe().resume()
      if (file) file.destroy(error)
      else reject(error)
    }
    const refuseMore = (): void =>
      fail(new InputError('inputBroken', 'Send one file, as the last part of the form.'))
    parser.on('field', (name, value, isNameCut, isValueCut) => {
      if (file) refuseMore()
      else if (isNameCut || isValueCut) fail(formTooLarge())
      else fields[name] = name in fields ? [fields[name] ?? [], value].flat() : value
    })
    for (const event of ['fieldsLimit', 'partsLimit']) parser.on(event, () => fail(formTooLarge()))
    parser.on('filesLimit', refuseMore)
    parser.on('file', (_, part, filename) => {
      // It ends with the request. `truncated` marks it as a part of one, to be drained rather than destroyed.
      file = Object.assign(new PassThrough(), { truncated: false }).on('error', () => {})
      isInFile = true
      part.on('end', () => {
        isInFile = false
      })
      part.on('error', (cause) => fail(broken(cause))).pipe(file, { end: false })
      // Browsers escape a quote in the name so.
      resolve({ fields, input: { filename: filename?.replaceAll('%22', '"'), file } })
    })
    parser.on('finish', () => (file ? file.end() : resolve({ fields })))
    parser.on('error', (cause) => fail(broken(cause)))
    raw.on('close', () => raw.readableEnded || fail(broken()))
    raw.pipe(parser)
    // The parser reads on through a field that it has cut, and through whatever precedes or follows the parts.
    raw.on('data', (chunk: Buffer) => {
      if (isInFile || beside > BESIDE_THE_FILE) return
      beside += chunk.length
      if (beside > BESIDE_THE_FILE) fail(formTooLarge())
    })
  })
}
