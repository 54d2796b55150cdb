import { readdirSync, readFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { expect, test } from 'vitest'

/** What each source file imports, types included: the paths of our own files, and the names of packages. */
const imports = new Map(
  readdirSync('src', { recursive: true })
    .filter((file) => file.endsWith('.ts'))
    .map((file) => [
      file,
      [...readFileSync(join('src', file), 'utf8').matchAll(/(?:from |import\()'([^']+)'/g)].map(([, name]) =>
        name.startsWith('.') ? join(dirname(file), name).replace(/js$/, 'ts') : name,
      ),
    ]),
)

test('imports run one way, and only the web layer and those above it know Fastify', () => {
  const layers = [
    'base',
    'texts',
    'files',
    'redis',
    'outputs',
    'jobs',
    'attempt',
    'runs import',
    'links hooks',
    'requests',
    'browser',
    'worker web',
    '.',
    'cli testing',
  ]
  const folderOf = (path) => (path.includes('/') ? path.split('/')[0] : '.')
  const rank = (folder) => layers.findIndex((layer) => layer.split(' ').includes(folder))
  const wrong = []
  for (const [file, names] of imports) {
    const own = folderOf(file)
    for (const name of names) {
      const other = imports.has(name) ? folderOf(name) : /^@?fastify/.test(name) ? 'web' : own
      if (other !== own && rank(other) >= rank(own)) wrong.push(`${file} imports ${name}`)
    }
  }
  expect(wrong).toEqual([])
})

test('no file imports itself by way of others, not even for a type', () => {
  const circles = []
  const visited = new Set()
  const visit = (file, path) => {
    if (path.includes(file)) circles.push([...path.slice(path.indexOf(file)), file].join(' → '))
    if (visited.has(file)) return
    visited.add(file)
    for (const name of imports.get(file) ?? []) visit(name, [...path, file])
  }
  for (const file of imports.keys()) visit(file, [])
  expect(circles).toEqual([])
})

test('importing the package loads neither BullMQ nor the pages, so that an isolated job starts quickly', () => {
  const loaded = new Set()
  function load(path) {
    if (loaded.has(path) || !loaded.add(path) || !path.endsWith('.ts')) return
    for (const [, name] of readFileSync(path, 'utf8').matchAll(
      /^(?:import|export) (?!type )[^;'=]*? from '(.*)'/gm,
    ))
      load(name.startsWith('.') ? join(dirname(path), name).replace(/js$/, 'ts') : name)
  }
  for (const entry of ['index', 'worker/child', 'testing/index', 'import/index']) load(`src/${entry}.ts`)
  expect(
    [...loaded].filter((name) => /^(bullmq|ioredis|nodemailer|eta|@fastify|src\/web)/.test(name)),
  ).toEqual([])
  expect(loaded).toContain('src/attempt/execute.ts')
})
