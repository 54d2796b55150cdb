import { existsSync } from 'node:fs'
import { resolve } from 'node:path'
import { pathToFileURL } from 'node:url'
import { isObject } from '../base/checks.js'
import { InvalidOptionsError } from '../base/errors.js'
import type { WaiterOptions } from '../options.js'

const DEFAULT_FILES = ['waiter.config.js', 'waiter.config.mjs']

/** The config's options, with the environment filling in what it leaves out. */
export async function loadConfig(file: string | undefined, env: NodeJS.ProcessEnv): Promise<WaiterOptions> {
  const candidates = (file === undefined ? DEFAULT_FILES : [file]).map((name) => resolve(name))
  const path = candidates.find((candidate) => existsSync(candidate))
  if (!path)
    throw new InvalidOptionsError(
      `there is no ${candidates[0]}. Write one with \`export default { jobs: [...] }\`, or name yours with --config.`,
    )

  const { default: config } = await import(pathToFileURL(path).href).catch((cause: Error) => {
    const where = /^file:\S+:\d+/.exec(cause.stack ?? '')?.[0] ?? path
    throw new InvalidOptionsError(
      `the config could not be loaded (${where}): ${cause.message?.replace(/^fastify-waiter: /, '')}${hintFor(path)}`,
      { cause },
    )
  })
  if (!isObject(config)) throw new InvalidOptionsError(`${path} must \`export default { jobs: [...] }\`.`)

  const { SMTP_URL, MAIL_FROM, WEBHOOK_URL, WEBHOOK_SECRET = '' } = env
  if (!config.mail && SMTP_URL && !MAIL_FROM)
    throw new InvalidOptionsError('SMTP_URL needs MAIL_FROM, the address that mail comes from.')
  if (!config.webhook && WEBHOOK_URL && !WEBHOOK_SECRET)
    throw new InvalidOptionsError(
      'WEBHOOK_URL needs WEBHOOK_SECRET. Make one with `echo whsec_$(openssl rand -base64 32)`.',
    )
  return {
    ...config,
    publicUrl: config.publicUrl ?? (env.PUBLIC_URL || undefined),
    dataDir: config.dataDir ?? (env.DATA_DIR || undefined),
    secret: config.secret ?? (env.WAITER_SECRET ? secretsIn(env.WAITER_SECRET) : undefined),
    mail: config.mail ?? (SMTP_URL ? { from: MAIL_FROM, transport: SMTP_URL } : undefined),
    webhook:
      config.webhook ?? (WEBHOOK_URL ? { url: WEBHOOK_URL, secret: secretsIn(WEBHOOK_SECRET) } : undefined),
  } as WaiterOptions
}

function secretsIn(text: string): string | string[] {
  return text.includes(',') ? text.split(',').map((secret) => secret.trim()) : text.trim()
}

function hintFor(path: string): string {
  if (/\.[cm]?ts$/.test(path)) return "\nIf this Node cannot run TypeScript, set NODE_OPTIONS='--import tsx'."
  return /\.[cm]?js$/.test(path)
    ? '\nIt must be a JavaScript module, saved as UTF-8.'
    : '\nIt must be a JavaScript module ending in .js or .mjs, because jobs are functions.'
}
