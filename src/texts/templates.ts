import { existsSync } from 'node:fs'
import { dirname, extname, isAbsolute, join } from 'node:path'
import { Eta } from 'eta'
import { InvalidOptionsError } from '../base/errors.js'
import { packageFile } from '../base/package-file.js'

export type Templates = Eta

/** Eta, looking for each template in the host's folder of overrides first. An absolute path is used as it is. */
export function createTemplates(overrides: string | undefined): Templates {
  const builtIn = packageFile('templates')
  const eta = new Eta({ views: builtIn, cache: true, autoTrim: false })
  const paths = new Map<string, string>()

  function find(name: string, includedFrom: string | undefined): string {
    const file = extname(name) ? name : `${name}.eta`
    if (isAbsolute(file)) return file
    const folders = [overrides, includedFrom && dirname(includedFrom), builtIn].filter(
      (folder) => folder !== undefined,
    )
    const path = folders.map((folder) => join(folder, file)).find((candidate) => existsSync(candidate))
    if (!path) throw new InvalidOptionsError(`the template ${file} is in none of ${folders.join(', ')}.`)
    return path
  }

  eta.resolvePath = (name, options) => {
    const key = `${options?.filepath} ${name}`
    if (!paths.has(key)) paths.set(key, find(name, options?.filepath))
    return paths.get(key) as string
  }
  return eta
}
