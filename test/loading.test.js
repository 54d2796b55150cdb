import { build } from 'esbuild'
import { expect, test } from 'vitest'

/** The packages and Node modules that importing a built file loads at once, through all of our own files. */
async function loadedBy(file) {
  const { metafile } = await build({
    entryPoints: [`dist/${file}`],
    bundle: true,
    platform: 'node',
    format: 'esm',
    packages: 'external',
    metafile: true,
    write: false,
  })
  const seen = new Set([`dist/${file}`])
  for (const path of seen)
    for (const one of metafile.inputs[path]?.imports ?? [])
      if (one.kind === 'import-statement') seen.add(one.path)
  return [...seen].filter((path) => !path.startsWith('dist/'))
}

const packagesIn = (paths) => paths.filter((path) => !path.startsWith('node:')).sort()

test.each([
  ['a file that defines jobs', 'index.js', ['fastify-plugin', 'ms']],
  ['an isolated attempt', 'worker/child.js', ['fastify-plugin', 'ms', 'p-limit']],
  ['the test of a job', 'testing/index.js', ['fastify-plugin', 'ms', 'negotiator', 'p-limit']],
])('%s loads neither Redis nor the pages', async (_, file, packages) => {
  expect(packagesIn(await loadedBy(file))).toEqual(packages)
})

test.each(['import/index.js', 'import/first-pass/child.js'])('%s loads no Redis client', async (file) => {
  const loaded = await loadedBy(file)
  expect(loaded).toContain('yauzl')
  expect(loaded).not.toContain('ioredis')
})

test('the plugin loads the mailer and the parser of uploads only when they are used', async () => {
  const loaded = await loadedBy('chunks/web.js')
  expect(loaded).toContain('bullmq')
  expect(loaded.filter((name) => /nodemailer|busboy/.test(name))).toEqual([])
})

test("the browser's entry imports nothing from outside", async () => {
  expect(await loadedBy('browser/index.js')).toEqual([])
})
