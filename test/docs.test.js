import { spawnSync } from 'node:child_process'
import { cpSync, existsSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs'
import { dirname, join, resolve } from 'node:path'
import { expect, test } from 'vitest'
import { tempDir } from './support/app.js'

const pages = [
  'README.md',
  'CONTRIBUTING.md',
  ...readdirSync('docs')
    .filter((name) => name.endsWith('.md'))
    .map((name) => `docs/${name}`),
]
const read = (path) => readFileSync(path, 'utf8')

test('every code sample, of this manual and of the released one, compiles against the built types, which infer args, items, state and output', () => {
  const dir = tempDir()
  let count = 0
  for (const page of [...pages, 'test/fixtures/format-3/samples.md']) {
    for (const [, code] of read(page).matchAll(/^```[tj]s\n(.*?)^```/gms))
      writeFileSync(join(dir, `${page.replace(/\W/g, '-')}-${++count}.ts`), `${code}\nexport {}\n`)
  }
  for (const name of ['docs-globals.d.ts', 'inference.ts'])
    cpSync(join('test/fixtures', name), join(dir, name))
  symlinkSync(resolve('node_modules'), join(dir, 'node_modules'))
  const { exports } = JSON.parse(read('package.json'))
  const paths = Object.fromEntries(
    Object.entries(exports).map(([name, { types = '' }]) => [join('fastify-waiter', name), [resolve(types)]]),
  )
  // It is installed only for `npm run interop`, which runs its sample.
  writeFileSync(join(dir, 'untyped.d.ts'), "declare module 'bullmq-otel'")
  const compilerOptions = {
    strict: true,
    noEmit: true,
    skipLibCheck: true,
    module: 'nodenext',
    target: 'es2023',
    types: ['node'],
    paths,
  }
  writeFileSync(join(dir, 'package.json'), '{ "type": "module" }')
  writeFileSync(join(dir, 'tsconfig.json'), JSON.stringify({ compilerOptions }))
  const { stdout, status } = spawnSync('node_modules/.bin/tsc', ['-p', dir], { encoding: 'utf8' })
  expect([stdout, status]).toEqual(['', 0])
  expect(count).toBeGreaterThan(15)
})

test('code that is quoted from a file is in that file', () => {
  const unindented = (code) => code.replace(/^ +/gm, '')
  const quotes = pages.flatMap((page) => [...read(page).matchAll(/^```\w+ (\S+)\n(.*?)^```/gms)])
  for (const [, file, code] of quotes) expect(unindented(read(file))).toContain(unindented(code))
  expect(quotes.length).toBeGreaterThan(0)
})

test('every link leads to a file and a heading that exist, and the README lists every page', () => {
  const anchorsOf = (path) =>
    [...read(path).matchAll(/^#+ (.+)/gm)].map(([, title]) =>
      title
        .toLowerCase()
        .replace(/[^\w -]/g, '')
        .replaceAll(' ', '-'),
    )
  for (const page of pages) {
    for (const [link, file, anchor] of read(page).matchAll(/\]\(([^)#]*)(?:#([^)]+))?\)/g)) {
      const target = file ? join(dirname(page), file) : page
      expect([page, link, existsSync(target) && (!anchor || anchorsOf(target).includes(anchor))]).toEqual([
        page,
        link,
        true,
      ])
    }
  }
  expect(pages.slice(1).filter((page) => !read('README.md').includes(`](${page})`))).toEqual([])
})
test('compose.yaml gives a process the time to stop that the checklist asks for', () => {
  const closeTimeout = Number(/`closeTimeout` \| `'(\d+)s'`/.exec(read('docs/options.md'))[1])
  const grace = Number(/stop_grace_period: (\d+)s/.exec(read('compose.yaml'))[1])
  expect(grace).toBeGreaterThanOrEqual(2 * closeTimeout + 5)
})
