import { createHash } from 'node:crypto'
import { readFile } from 'node:fs/promises'
import { promisify } from 'node:util'
import { brotliCompress, gzip } from 'node:zlib'
import { packageFile } from '../base/package-file.js'

const COMPRESSORS = { br: promisify(brotliCompress), gzip: promisify(gzip) }
export type Encoding = keyof typeof COMPRESSORS

export interface Asset {
  /** The plain name, which a host's own pages can link to. */
  name: string
  fingerprinted: string
  url: string
  type: string
  etag: string
  bytes: Buffer
  /** Each is made when it is first asked for, because Brotli takes too long to do at start. */
  compressed: Partial<Record<Encoding, Promise<Buffer>>>
}

export type Assets = Record<
  'script' | 'formsScript' | 'reviewScript' | 'reviewStyle' | 'style' | 'icon',
  Asset
>

/** The few small files of `public/`, held in memory and named after their content. */
export async function loadAssets(basePath: string): Promise<Assets> {
  async function load(name: string, type: string): Promise<Asset> {
    const bytes = await readFile(packageFile(`public/${name}`))
    const hash = createHash('sha256').update(bytes).digest('hex').slice(0, 12)
    const fingerprinted = name.replace('.', `.${hash}.`)
    return {
      name,
      fingerprinted,
      url: `${basePath}/assets/${fingerprinted}`,
      type,
      etag: `W/"${hash}"`,
      bytes,
      compressed: {},
    }
  }
  return {
    script: await load('client.js', 'text/javascript; charset=utf-8'),
    formsScript: await load('forms.js', 'text/javascript; charset=utf-8'),
    reviewScript: await load('review.js', 'text/javascript; charset=utf-8'),
    reviewStyle: await load('review.css', 'text/css; charset=utf-8'),
    style: await load('waiter.css', 'text/css; charset=utf-8'),
    icon: await load('icon.svg', 'image/svg+xml'),
  }
}

export function compressed(asset: Asset, encoding: Encoding): Promise<Buffer> {
  asset.compressed[encoding] ??= COMPRESSORS[encoding](asset.bytes)
  return asset.compressed[encoding]
}
