// @ts-check
// Compiles src/ to dist/, and bundles the browser code into public/client.js.
import { execFileSync } from 'node:child_process'
import { chmodSync, rmSync } from 'node:fs'
import { fileURLToPath } from 'node:url'
import { buildSync } from 'esbuild'

process.chdir(fileURLToPath(new URL('..', import.meta.url)))
rmSync('dist', { recursive: true, force: true })
execFileSync('node_modules/.bin/tsc', { stdio: 'inherit' })
chmodSync('dist/cli/main.js', 0o755)
buildSync({
  entryPoints: ['src/browser/index.ts'],
  outfile: 'public/client.js',
  bundle: true,
  minify: true,
  format: 'esm',
  target: 'es2022',
})
