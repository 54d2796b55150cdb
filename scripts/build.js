// @ts-check
// Compiles src/ to dist/, and bundles the browser's code and styles into public/.
import { execFileSync } from 'node:child_process'
import { chmodSync, rmSync, writeFileSync } from 'node:fs'
import { fileURLToPath } from 'node:url'
import { buildSync } from 'esbuild'
import { minify } from 'terser'

process.chdir(fileURLToPath(new URL('..', import.meta.url)))
rmSync('dist', { recursive: true, force: true })
execFileSync('node_modules/.bin/tsc', { stdio: 'inherit' })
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
