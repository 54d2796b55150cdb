import { existsSync } from 'node:fs'
import { fileURLToPath } from 'node:url'
import { InvalidOptionsError } from './errors.js'

/** The absolute path of a file or folder that ships in this package. */
export function packageFile(path: string): string {
  // In an app's own bundle this file is elsewhere, and in a CommonJS one it has no URL at all.
  const root = URL.parse('../../', import.meta.url)
  if (root && existsSync(new URL('public/icon.svg', root))) return fileURLToPath(new URL(path, root))
  throw new InvalidOptionsError(
    'its own files are not beside its code, so it seems to have been bundled. Leave the package external: with esbuild, pass --external:fastify-waiter or --packages=external.',
  )
}
