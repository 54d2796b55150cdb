// @ts-check
import { spawnSync } from 'node:child_process'
import { existsSync, readdirSync } from 'node:fs'
import { delimiter, dirname, join } from 'node:path'

/**
 * The path of the first of these programs that is installed.
 * @param {string[]} names
 * @returns {string | undefined}
 */
export function findProgram(...names) {
  const folders = [...(process.env.PATH ?? '').split(delimiter), '/usr/sbin']
  return names.flatMap((name) => folders.map((folder) => join(folder, name))).find((path) => existsSync(path))
}

/**
 * The headless shell comes first, because it takes much less CPU than the whole browser.
 * @returns {string | undefined}
 */
export function findChromium() {
  const apps = ['Chromium.app/Contents/MacOS/Chromium', 'Google Chrome.app/Contents/MacOS/Google Chrome']
  return (
    process.env.CHROMIUM_PATH ??
    findProgram('chromium-headless-shell', 'chromium', 'chromium-browser', 'google-chrome') ??
    apps.map((app) => join('/Applications', app)).find((path) => existsSync(path))
  )
}

/**
 * The folder of PostgreSQL's server programs, which Debian keeps off the PATH.
 * @returns {string | undefined}
 */
export function findPostgres() {
  const root = '/usr/lib/postgresql'
  const debian = (existsSync(root) ? readdirSync(root) : []).map((version) =>
    join(root, version, 'bin/initdb'),
  )
  const initdb = findProgram('initdb') ?? debian.findLast((path) => existsSync(path))
  return initdb && dirname(initdb)
}

/** @returns {string | undefined} */
export function findOffice() {
  return findProgram('soffice', 'libreoffice')
}

/** @returns {string | undefined} */
export function findFirefox() {
  const app = '/Applications/Firefox.app/Contents/MacOS/firefox'
  return findProgram('firefox-esr', 'firefox') ?? (existsSync(app) ? app : undefined)
}

/** The commit of each release, and where it is built for the tests of a rolling deploy. */
export const RELEASES = {
  '1.0': { commit: '981f2e6', folder: '.release/1.0' },
  1.1: { commit: '28aef03', folder: '.release/1.1' },
  1.2: { commit: '6227ba2', folder: '.release/1.2' },
}

/** A Python that has openpyxl. Debian's package serves only Debian's own Python, which may not be the first on the PATH. */
export function findOpenpyxl() {
  return ['python3', '/usr/bin/python3'].find(
    (python) => spawnSync(python, ['-c', 'import openpyxl']).status === 0,
  )
}

/** Other servers that the waiter must work with: the package on conda-forge, and where its program is installed. */
export const PEERS = {
  'Valkey 9': { spec: 'valkey-server=9', program: '.release/valkey-9/bin/valkey-server' },
  'Redis 6.2': { spec: 'redis-server=6.2', program: '.release/redis-6.2/bin/redis-server' },
  'Redis 8': { spec: 'redis-server=8', program: '.release/redis-8/bin/redis-server' },
  SeaweedFS: { spec: 'seaweedfs', program: '.release/seaweedfs/bin/weed' },
}
