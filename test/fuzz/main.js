// Feeds damaged files to the readers. Each must end in rows, or in a refusal that names its cause.
import { createHash } from 'node:crypto'
import { Readable } from 'node:stream'
import { buffer } from 'node:stream/consumers'
import { parseArgs } from 'node:util'
import { InvalidArgsError } from 'fastify-waiter'
import { defineImportJob } from 'fastify-waiter/import'
import { runJob } from 'fastify-waiter/testing'
import { Catalogues } from '../../src/texts/catalogues.ts'
import { readMultipart } from '../../src/web/multipart.ts'
import { inputMakers } from './inputs.js'

const text = { type: 'string' }
const {
  seed = '1',
  from = 0,
  inputs = Infinity,
  minutes = 60,
  readers = 'text,xml,text,xml,zip,multipart',
} = parseArgs({ options: { seed: text, from: text, inputs: text, minutes: text, readers: text } }).values

/** A flood may be 150 MB of rows, which are all read twice. */
const LONGEST_INPUT_MS = readers.includes('flood') ? 300_000 : 30_000
const types = { name: 'text', amount: 'number', day: 'date', at: 'datetime', ok: 'boolean' }
const job = defineImportJob({
  name: 'a',
  columns: Object.entries(types).map(([key, type]) => ({ key, type })),
  forEach() {},
})
const t = new Catalogues({}).translator('en')

/** Each input has its own numbers, so that `--from` can repeat it alone. */
function randomFor(index) {
  let count = 0
  return () => createHash('md5').update(`${seed} ${index} ${count++}`).digest().readUInt32LE() / 2 ** 32
}

/** Stops the import for review, as a worker would, and previews some changes, as a web process would. */
async function review(data, changes) {
  const releases = []
  const input = { name: 'a', size: data.length, stream: () => Readable.from([data]) }
  const context = {
    input,
    signal: new AbortController().signal,
    defer: (release) => releases.push(release),
    progress() {},
  }
  const runtime = {
    translator: () => t,
    assignment: { input: { review: true } },
    notes: {},
    prepareCheckpoint: () => () => {},
  }
  const { strategy, reviewer } = job['~internal']
  try {
    await strategy.perform(context, runtime)
    const memo = JSON.parse(JSON.stringify(runtime.notes.memo))
    // Every other file is previewed as a large one would be.
    if (data.length % 2) memo.pendingReview.size = 1e9
    await reviewer.preview(memo, context, changes, t, t)
  } finally {
    for (const release of releases) await release()
  }
}

async function readForm({ type, body }) {
  const raw = Readable.from([body.subarray(0, 70), body.subarray(70)], { objectMode: false })
  const { input } = await readMultipart({ raw, headers: { 'content-type': type } })
  if (input) await buffer(input.file)
}

function outcomeOf(work) {
  // `InputError` is known by its name, because the built package and `src/` each have that class.
  const isRefusal = (error) =>
    error.kind === 'bad-file' || error.constructor.name === 'InputError' || error instanceof InvalidArgsError
  return work.then(
    () => 'read',
    (error) =>
      isRefusal(error) && !/^file\.|\{(row|count|limit)\}/.test(error.message)
        ? 'refused'
        : Promise.reject(error),
  )
}

const outcomes = {}
const until = Date.now() + minutes * 60_000
let index = Number(from)
process.on(
  'exit',
  (code) =>
    code && console.error(`To repeat this: --seed ${seed} --readers ${readers} --from ${index} --inputs 1`),
)
for (; index - from < inputs && Date.now() < until; index++) {
  const makers = inputMakers(randomFor(index))
  const reader = readers.split(',')[index % readers.split(',').length]
  const data = await makers[reader]()
  const started = Date.now()
  const hang = setTimeout(() => process.exit(2), LONGEST_INPUT_MS)
  const outcome = await outcomeOf(
    reader === 'multipart' ? readForm(data) : runJob(job, {}, { input: { name: 'a', data } }),
  )
  if (reader !== 'multipart') await outcomeOf(review(data, makers.changes()))
  // A reader that blocks the event loop keeps that timer from firing.
  if (Date.now() - started > LONGEST_INPUT_MS) process.exit(2)
  clearTimeout(hang)
  outcomes[`${reader} ${outcome}`] = (outcomes[`${reader} ${outcome}`] ?? 0) + 1
}
console.log(JSON.stringify({ inputs: index - from, outcomes }))
