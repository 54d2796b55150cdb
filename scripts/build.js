// @ts-check
// Bundles src/ into dist/, with its types, and the browser's code and styles into public/.
import { execFileSync } from 'node:child_process'
import { chmodSync, rmSync, writeFileSync } from 'node:fs'
import { relative } from 'node:path'
import { fileURLToPath } from 'node:url'
import { buildSync } from 'esbuild'
import { build } from 'rolldown'
import { minify } from 'terser'

/** The package's exports and its command, and then the programs that it starts as processes. */
const ENTRIES = [
  ...['index', 'files/s3', 'import/index', 'browser/index', 'testing/index', 'cli/main'],
  ...['worker/child', 'redis/keeper', 'import/first-pass/child'],
]

/**
 * A chunk holds the matching files and their imports, except those that an earlier chunk holds. The most widely needed
 * come first, so that a file which only defines jobs loads neither Redis nor the pages.
 */
const CHUNKS = {
  // Browsers load this one too, so it must import nothing of Node's.
  shared: /^src\/(browser\/(next-action|present)|runs\/record\/snapshot|texts\/(ends|translate))\.ts/,
  definitions: /^src\/(base\/|jobs\/|outputs\/|files\/disk|plugin)/,
  attempt: /^src\/(attempt\/|worker\/(bridge|signals)|requests\/upload|runs\/settings)/,
  texts: /^src\/texts\/catalogues\.ts/,
  waiter: /^src\/(services|waiter)\.ts/,
  web: /^src\/register\.ts/,
}

process.chdir(fileURLToPath(new URL('..', import.meta.url)))
rmSync('dist', { recursive: true, force: true })
execFileSync('node_modules/.bin/tsc', ['--emitDeclarationOnly'], { stdio: 'inherit' })
// Node takes about half a millisecond to find and link each module, so a few large files load faster than hundreds.
await build({
  input: Object.fromEntries(ENTRIES.map((entry) => [entry, `src/${entry}.ts`])),
  external: (id, importer) => importer !== undefined && !id.startsWith('.') && !id.startsWith('/'),
  platform: 'node',
  output: {
    dir: 'dist',
    // `packageFile` and `definingModule` resolve paths from their own chunk, so chunks must be one folder below dist/.
    chunkFileNames: 'chunks/[name].js',
    minifyInternalExports: false,
    codeSplitting: {
      groups: Object.entries(CHUNKS).map(([name, files]) => ({
        name,
        test: (path) => files.test(relative('.', path)),
      })),
    },
  },
})
chmodSync('dist/cli/main.js', 0o755)
for (const [name, entry] of Object.entries({
  client: 'index',
  forms: 'form-element',
  review: 'review-element',
})) {
  const entryPoints = [`src/browser/${entry}.ts`]
  const { outputFiles } = buildSync({
    entryPoints,
    write: false,
    bundle: true,
    minify: true,
    format: 'esm',
    target: 'es2022',
  })
  // The pages have a budget of bytes, and terser's output compresses a little better than esbuild's.
  const { code = '' } = await minify(outputFiles[0]?.text ?? '', { module: true, compress: { passes: 2 } })
  writeFileSync(`public/${name}.js`, code)
}
const entryPoints = { waiter: 'styles/index.css', review: 'styles/review.css' }
buildSync({ entryPoints, outdir: 'public', bundle: true, minify: true })
