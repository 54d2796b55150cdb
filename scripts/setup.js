// @ts-check
// Installs what is missing, then builds. With --test, also what the tests need; with --interop, the big programs and the earlier releases too;
// with --bench, only the big packages and the last release.
// It is plain JavaScript, because it runs before anything is installed.
import { spawnSync } from 'node:child_process'
import { existsSync, mkdirSync, statSync } from 'node:fs'
import { resolve } from 'node:path'
import { createInterface } from 'node:readline/promises'
import { fileURLToPath } from 'node:url'
import {
  findChromium,
  findFirefox,
  findOffice,
  findOpenpyxl,
  findPostgres,
  findProgram,
  PEERS,
  RELEASES,
} from './programs.js'

/** @typedef {{ found: string | undefined, apt: string, brew: string[] }} Need */

/** @param {string} message @returns {never} */
function fail(message) {
  console.error(`\n${message}`)
  process.exit(1)
}

/** @param {string[]} command */
function run([program = '', ...args]) {
  console.log(`$ ${[program, ...args].join(' ')}`)
  const { status } = spawnSync(program, args, {
    stdio: 'inherit',
    env: { ...process.env, DEBIAN_FRONTEND: 'noninteractive' },
  })
  if (status !== 0) fail(`That failed. Mend what it says above, then try again.`)
}

/** @param {string[][]} commands */
async function runWithSudo(commands) {
  const listed = commands.map((command) => `  sudo ${command.join(' ')}`).join('\n')
  if (!process.stdin.isTTY || !findProgram('sudo'))
    fail(`This needs root. Run the following, then try again:\n${listed}`)
  const terminal = createInterface({ input: process.stdin, output: process.stdout })
  const answer = await terminal.question(`This needs sudo:\n${listed}\nRun it? [y/N] `).catch(() => 'no')
  terminal.close()
  if (!/^y/i.test(answer.trim())) fail('Nothing was installed.')
  for (const command of commands) run(['sudo', ...command])
}

/** @param {Need[]} missing */
async function installPrograms(missing) {
  const names = missing.map(({ apt }) => apt)
  console.log(`Missing: ${names.join(', ')}`)
  if (findProgram('apt-get')) {
    const commands = [
      ['apt-get', 'update'],
      ['apt-get', 'install', '-y', '--no-install-recommends', ...names],
    ]
    if (process.getuid?.() === 0) commands.forEach(run)
    else await runWithSudo(commands)
  } else if (findProgram('brew')) {
    for (const { brew } of missing) run(['brew', 'install', ...brew])
  } else {
    fail('There is neither apt-get nor brew here. Install those with your package manager, then try again.')
  }
}

process.chdir(fileURLToPath(new URL('..', import.meta.url)))
const forInterop = process.argv.includes('--interop')
const forBench = process.argv.includes('--bench')
const forTests = forInterop || process.argv.includes('--test')

/** @type {Need[]} */
const needs = []
if (forTests || process.argv.includes('--redis') || !process.env.REDIS_URL) {
  needs.push({ found: findProgram('redis-server', 'valkey-server'), apt: 'redis-server', brew: ['redis'] })
}
if (forTests) {
  needs.push(
    { found: findChromium(), apt: 'chromium-headless-shell', brew: ['--cask', 'google-chrome'] },
    { found: findProgram('nginx'), apt: 'nginx-light', brew: ['nginx'] },
    { found: findProgram('unzip'), apt: 'unzip', brew: ['unzip'] },
    { found: findProgram('openssl'), apt: 'openssl', brew: ['openssl'] },
    { found: findProgram('ps'), apt: 'procps', brew: [] },
  )
}
if (forInterop) {
  needs.push(
    { found: findPostgres(), apt: 'postgresql', brew: ['postgresql'] },
    { found: findOffice(), apt: 'libreoffice-calc', brew: ['--cask', 'libreoffice'] },
    { found: findFirefox(), apt: 'firefox-esr', brew: ['--cask', 'firefox'] },
    { found: findProgram('javac'), apt: 'default-jdk-headless', brew: ['openjdk'] },
    { found: findOpenpyxl(), apt: 'python3-openpyxl', brew: ['python'] },
    { found: findProgram('bsdtar'), apt: 'libarchive-tools', brew: ['libarchive'] },
  )
}
const missing = needs.filter(({ found }) => !found)
if (missing.length > 0) await installPrograms(missing)

for (const folder of forInterop || forBench ? ['.', 'test/interop'] : ['.']) {
  const installed = `${folder}/node_modules/.package-lock.json`
  if (!existsSync(installed) || statSync(installed).mtimeMs < statSync(`${folder}/package-lock.json`).mtimeMs)
    run(['npm', 'ci', '--prefix', folder, '--include=dev', '--ignore-scripts'])
}
for (const { commit, folder } of forInterop ? Object.values(RELEASES) : forBench ? [RELEASES['1.2']] : []) {
  if (existsSync(`${folder}/public/client.js`)) continue
  mkdirSync(folder, { recursive: true })
  run(['git', 'archive', '--output', `${folder}/source.tar`, commit])
  run(['tar', '-xf', `${folder}/source.tar`, '-C', folder])
  run(['npm', 'ci', '--prefix', folder, '--include=dev', '--ignore-scripts'])
  run(['npm', 'run', 'build', '--prefix', folder])
}
for (const [name, { spec, program }] of forInterop ? Object.entries(PEERS) : []) {
  if (existsSync(program)) continue
  const options = ['--quiet', '--yes', '--prefix', resolve(program, '../..'), '--channel', 'conda-forge']
  if (findProgram('micromamba')) run(['micromamba', 'create', ...options, spec])
  else console.log(`The test with ${name} is skipped, because micromamba is not there to install it.`)
}
await import('./build.js')
