#!/usr/bin/env node
import { parseArgs } from 'node:util'
import { InvalidOptionsError, WaiterError } from '../base/errors.js'
import { packageVersion } from '../base/version.js'

const HELP = `Usage: fastify-waiter <command> [options]

Commands:
  serve            Serve the pages and the HTTP API, and do runs
  worker           Only do runs

Options:
  --config FILE    A module whose default export is the waiter's options
                   (default: waiter.config.js, or waiter.config.mjs)
  --no-worker      serve: leave the runs to other processes
  --queues A,B     Do only the runs of these queues
  -h, --help       Show this help
  -v, --version    Show the version

Environment, for what the config leaves out:
  PORT, HOST       Where to listen (default: 3000 on 127.0.0.1)
  REDIS_URL        Redis (default: an embedded one, except in production)
  PUBLIC_URL       The absolute URL of the mount, such as https://example.com/waiter
  WAITER_SECRET    Seals emailed links; separate several with commas
  WAITER_API_TOKEN Switches the HTTP API on, with this bearer token
  SMTP_URL         With MAIL_FROM, switches mail on
  WEBHOOK_URL      With WEBHOOK_SECRET, is sent a signed POST at each end of a run
  DATA_DIR         Home of the files (default: .waiter)
  TRUST_PROXY      The addresses of your proxies, separated by commas
  LOG_LEVEL        Default: info`

async function main(): Promise<void> {
  const { values, positionals } = parseArgs({
    allowPositionals: true,
    options: {
      config: { type: 'string' },
      'no-worker': { type: 'boolean' },
      queues: { type: 'string' },
      help: { type: 'boolean', short: 'h' },
      version: { type: 'boolean', short: 'v' },
    },
  })
  if (values.help) return console.log(HELP)
  if (values.version) return console.log(packageVersion())
  const [command, ...extra] = positionals
  if ((command !== 'serve' && command !== 'worker') || extra.length > 0) {
    throw new InvalidOptionsError(
      `${command ? `"${positionals.join(' ')}" is not a command` : 'a command is needed'}.\n\n${HELP}`,
    )
  }
  if (command === 'worker' && values['no-worker'])
    throw new InvalidOptionsError('--no-worker is for `serve`.')

  // Imported late, so that help is quick.
  const { loadConfig } = await import('./config.js')
  const { start } = await import('./start.js')
  const options = await loadConfig(values.config, process.env)
  if (values.queues !== undefined)
    options.worker = { queues: values.queues.split(',').map((name) => name.trim()) }
  if (values['no-worker']) options.worker = false
  const close = await start(command, options, process.env)
  // The config may hold connections of its own open.
  for (const signal of ['SIGTERM', 'SIGINT']) process.on(signal, () => close().then(() => process.exit(0)))
}

main().catch((error: NodeJS.ErrnoException) => {
  if (error.code?.startsWith?.('ERR_PARSE_ARGS'))
    console.error(`fastify-waiter: ${error.message}\nSee fastify-waiter --help.`)
  else console.error(error instanceof WaiterError ? error.message : error)
  process.exit(1)
})
