// npm run bench -- [--json] [--only loop,sockets] [--rounds 5] [--scale 1]

import { mkdtempSync, rmSync } from 'node:fs'
import { cpus, tmpdir } from 'node:os'
import { join } from 'node:path'
import { parseArgs } from 'node:util'
import { startRedis } from '../test/support/redis.js'
import type { Figure, Workload } from './harness.js'
import { estimates } from './workloads/estimates.js'
import { download } from './workloads/files.js'
import { growth } from './workloads/growth.js'
import { host } from './workloads/host.js'
import { idle } from './workloads/idle.js'
import { importCsv, importPostgres, importReview, importXlsx } from './workloads/imports.js'
import { empty, loop } from './workloads/overhead.js'
import { partitions } from './workloads/partitions.js'
import { release } from './workloads/release.js'
import { snooze } from './workloads/snooze.js'
import { sockets } from './workloads/sockets.js'
import { startUp } from './workloads/start.js'
import { csv, sheets, xlsx } from './workloads/tables.js'
import { trays } from './workloads/trays.js'
import { trouble } from './workloads/trouble.js'

const WORKLOADS: Record<string, Workload> = {
  loop,
  sockets,
  trays,
  empty,
  host,
  partitions,
  estimates,
  csv,
  xlsx,
  sheets,
  'import-csv': importCsv,
  'import-review': importReview,
  'import-postgres': importPostgres,
  'import-xlsx': importXlsx,
  download,
  growth,
  trouble,
  idle,
  snooze,
  start: startUp,
  release,
}

const { values } = parseArgs({
  options: {
    json: { type: 'boolean' },
    only: { type: 'string' },
    rounds: { type: 'string', default: '5' },
    scale: { type: 'string', default: '1' },
  },
})
const names = values.only?.split(',') ?? Object.keys(WORKLOADS)
const [rounds, scale] = [Number(values.rounds), Number(values.scale)]
if (names.some((name) => !WORKLOADS[name]) || !(rounds >= 1 && scale > 0 && scale <= 1)) {
  console.error(
    `--only takes some of ${Object.keys(WORKLOADS)}; --rounds is 1 or more; --scale is above 0, up to 1.`,
  )
  process.exit(1)
}

function isMet({ value, atMost, atLeast }: Figure): boolean | undefined {
  return atMost === undefined && atLeast === undefined
    ? undefined
    : value <= (atMost ?? Infinity) && value >= (atLeast ?? -Infinity)
}

function toLine(figure: Figure): string {
  const { name, value, unit, atMost, atLeast } = figure
  const show = (number: number): string =>
    number.toLocaleString('en', { maximumFractionDigits: Math.abs(number) < 100 ? 2 : 0 })
  const range = figure.range ? `(${figure.range.map(show).join(' to ')})  ` : ''
  const target = atMost === undefined ? `at least ${atLeast}` : `at most ${atMost}`
  const met = isMet(figure)
  return `  ${name.padEnd(58)}${show(value).padStart(9)} ${unit.padEnd(7)}${range}${met === undefined ? '' : `${target}: ${met ? 'met' : 'MISSED'}`}`
}

const dir = mkdtempSync(join(tmpdir(), 'waiter-bench-'))
process.on('exit', () => rmSync(dir, { recursive: true, force: true })).on('SIGINT', () => process.exit(130))
const machine = { node: process.version, cores: cpus().length, cpu: cpus()[0]?.model, rounds, scale }
const results: Record<string, object[]> = {}
if (!values.json) console.log(machine)

for (const name of names) {
  const redis = await startRedis()
  const figures = await (WORKLOADS[name] as Workload)({ redis: redis.url, dir, rounds, scale })
  await redis.close()
  results[name] = figures.map((figure) => ({ ...figure, met: isMet(figure) }))
  if (!values.json) console.log(`\n${name}\n${figures.map(toLine).join('\n')}`)
}
if (values.json) console.log(JSON.stringify({ ...machine, results }, null, 2))
