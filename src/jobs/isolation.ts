import { existsSync, realpathSync } from 'node:fs'
import { isAbsolute } from 'node:path'
import { pathToFileURL } from 'node:url'
import { type Check, integer, orElse, refuse, shape } from '../base/checks.js'

/** Where a child process finds the job, and how much memory it may use. */
export interface Isolation {
  module: string
  memoryMb: number
}

/** The nearest file on the call stack that is outside this package. */
function definingModule(): string | undefined {
  const { prepareStackTrace, stackTraceLimit } = Error
  try {
    Error.stackTraceLimit = 30
    Error.prepareStackTrace = (_, sites) => sites
    const sites = new Error().stack as unknown as NodeJS.CallSite[]
    const ours = new URL('..', import.meta.url).href
    return sites
      .map((site) => toUrl(site.getFileName() ?? ''))
      .find((url) => url.startsWith('file:') && !url.startsWith(ours))
  } finally {
    Object.assign(Error, { prepareStackTrace, stackTraceLimit })
  }
}

function toUrl(file: string): string {
  return isAbsolute(file) ? pathToFileURL(file).href : file
}

export const checkIsolate: Check<Isolation | undefined> = (value, path) => {
  if (value === undefined || value === false) return undefined
  return shape<Isolation>({
    module: (given, at) => {
      const url = toUrl(String(given ?? definingModule()))
      return url.startsWith('file:')
        ? url
        : refuse(at, 'the file that exports the job, such as import.meta.url')
    },
    memoryMb: orElse(integer(32), 512),
  })(value === true ? {} : value, path)
}

/** A child that imported it would start the whole app again. */
export function isMainModule(module: string): boolean {
  const main = process.argv[1]
  return main !== undefined && existsSync(main) && toUrl(realpathSync(main)) === module
}
