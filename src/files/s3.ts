import type { Readable } from 'node:stream'
import {
  AbortMultipartUploadCommand,
  type CompletedPart,
  CompleteMultipartUploadCommand,
  CreateMultipartUploadCommand,
  DeleteObjectCommand,
  GetObjectCommand,
  HeadObjectCommand,
  ListObjectsV2Command,
  PutObjectCommand,
  type S3Client,
  UploadPartCommand,
} from '@aws-sdk/client-s3'
import {
  type Duration,
  duration,
  matching,
  optional,
  orElse,
  shape,
  text,
  withMethods,
} from '../base/checks.js'
import { checkKey, isKey, type Storage } from './storage.js'

export interface S3StorageOptions {
  /** Your client. It is never destroyed here. */
  client: S3Client
  bucket: string
  /** A folder in the bucket, such as `'exports'`. Default: the bucket's root. */
  prefix?: string
  /**
   * Redirect downloads to signed URLs that last this long. Needs `@aws-sdk/s3-request-presigner`.
   * Default: downloads are proxied.
   */
  signedUrls?: Duration
}

const checkOptions = shape({
  client: withMethods<S3Client>('send'),
  bucket: text,
  prefix: orElse(matching(/^(?!\/)/, 'a folder without a leading slash'), ''),
  signedUrls: optional(duration(1000, 7 * 86_400_000)),
})

/**
 * An object beside each multipart upload holds its id, so that an upload whose worker died shows up
 * in listings and can be aborted, with no permission beyond those on objects.
 */
const MARKER = '.upload'

/**
 * S3 wants parts of 5 MiB or more and at most 10,000 of them, and R2 wants them equal. So they are equal
 * up to 39 GiB, and then larger, so that 270 GiB fit elsewhere.
 */
function partSize(partsSent: number): number {
  return (partsSent < 8000 ? 5 : 120) * 1024 * 1024
}

function nullIfMissing(error: Error): null {
  if (['NoSuchKey', 'NotFound', 'NoSuchUpload'].includes(error.name)) return null
  throw error
}

/** Files in an S3 bucket, so that web and workers need share no disk. */
export function s3Storage(options: S3StorageOptions): Storage {
  const { client, bucket: Bucket, prefix, signedUrls } = checkOptions(options, 's3Storage')
  const root = prefix.replace(/([^/])$/, '$1/')
  const at = (key: string, ending = ''): { Bucket: string; Key: string } => ({
    Bucket,
    Key: root + checkKey(key) + ending,
  })

  /** Amazon S3 says nothing about an object that is missing, but Google Cloud Storage answers 404. */
  async function remove(object: { Bucket: string; Key: string }): Promise<void> {
    await client.send(new DeleteObjectCommand(object)).catch(nullIfMissing)
  }

  async function abort(key: string, UploadId: string): Promise<void> {
    await client.send(new AbortMultipartUploadCommand({ ...at(key), UploadId })).catch(nullIfMissing)
    await remove(at(key, MARKER))
  }

  const storage: Storage = {
    async write(key, source) {
      const target = at(key)
      const Parts: CompletedPart[] = []
      let UploadId: string | undefined
      let chunks: Uint8Array[] = []
      let length = 0

      async function sendPart(): Promise<void> {
        if (!UploadId) {
          UploadId = (await client.send(new CreateMultipartUploadCommand(target))).UploadId
          await client.send(new PutObjectCommand({ ...at(key, MARKER), Body: UploadId }))
        }
        const PartNumber = Parts.length + 1
        const gathered = Buffer.concat(chunks)
        const Body = gathered.subarray(0, partSize(Parts.length))
        chunks = [gathered.subarray(Body.length)]
        length -= Body.length
        const { ETag } = await client.send(new UploadPartCommand({ ...target, UploadId, PartNumber, Body }))
        Parts.push({ PartNumber, ETag })
      }

      try {
        for await (const chunk of source) {
          chunks.push(chunk)
          length += chunk.length
          while (length >= partSize(Parts.length)) await sendPart()
        }
        if (!UploadId) {
          await client.send(new PutObjectCommand({ ...target, Body: Buffer.concat(chunks) }))
          return
        }
        if (length > 0) await sendPart()
        await client.send(
          new CompleteMultipartUploadCommand({ ...target, UploadId, MultipartUpload: { Parts } }),
        )
        // The file is whole, so a marker that cannot be deleted is left for the sweep.
        await remove(at(key, MARKER)).catch(() => {})
      } catch (error) {
        // If the abort fails too, the marker stays and the sweep tries again.
        if (UploadId) await abort(key, UploadId).catch(() => {})
        throw error
      }
    },

    async read(key, range) {
      const Range = range && `bytes=${range.start}-${range.end}`
      const object = await client.send(new GetObjectCommand({ ...at(key), Range })).catch(nullIfMissing)
      return (object?.Body as Readable | undefined) ?? null
    },

    async size(key) {
      const object = await client.send(new HeadObjectCommand(at(key))).catch(nullIfMissing)
      return object?.ContentLength ?? null
    },

    async delete(key) {
      const marker = await client.send(new GetObjectCommand(at(key, MARKER))).catch(nullIfMissing)
      if (marker?.Body) await abort(key, await marker.Body.transformToString())
      await remove(at(key))
    },

    async *list(folder) {
      let ContinuationToken: string | undefined
      do {
        const page = await client.send(
          new ListObjectsV2Command({ Bucket, Prefix: at(folder, '/').Key, ContinuationToken }),
        )
        for (const { Key = '' } of page.Contents ?? []) {
          const key = Key.slice(root.length, Key.endsWith(MARKER) ? -MARKER.length : undefined)
          if (!isKey(key)) continue
          // A marker beside a whole file is left over from an upload that was completed.
          if (!Key.endsWith(MARKER) || (await storage.size(key)) === null) yield key
          else await remove(at(key, MARKER)).catch(() => {})
        }
        ContinuationToken = page.NextContinuationToken
      } while (ContinuationToken)
    },
  }

  if (signedUrls !== undefined) {
    storage.signedUrl = async (key, headers) => {
      const { getSignedUrl } = await import('@aws-sdk/s3-request-presigner')
      const command = new GetObjectCommand({
        ...at(key),
        ResponseContentType: headers.contentType,
        ResponseContentDisposition: headers.contentDisposition,
      })
      return getSignedUrl(client, command, { expiresIn: Math.round(signedUrls / 1000) })
    }
  }
  return storage
}
