import { createHash } from 'node:crypto'
import { readFile } from 'node:fs/promises'
import { gzipSync } from 'node:zlib'
import { packageFile } from '../base/package-file.js'

export interface Asset {
  /** The plain name, which a host's own pages can link to. */
  name: string
  fingerprinted: string
  url: string
  type: string
  etag: string
  bytes: Buffer
  gzipped: Buffer
}

export type Assets = Record<'script' | 'style' | 'icon', Asset>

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
      gzipped: gzipSync(bytes),
    }
  }
  return {
    script: await load('client.js', 'text/javascript; charset=utf-8'),
    style: await load('waiter.css', 'text/css; charset=utf-8'),
    icon: await load('icon.svg', 'image/svg+xml'),
  }
}
