import { fileURLToPath } from 'node:url'

/** The absolute path of a file or folder that ships in this package. */
export function packageFile(path: string): string {
  return fileURLToPath(new URL(`../../${path}`, import.meta.url))
}
