import { execFile } from 'node:child_process'
import {
  cpSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  realpathSync,
  rmSync,
  writeFileSync,
} from 'node:fs'
import { tmpdir } from 'node:os'
import { basename, dirname, join, resolve } from 'node:path'
import { promisify } from 'node:util'
import { afterAll, beforeAll, expect, inject, test } from 'vitest'
import { clientOf, namespace, owned, SECRET, tempDir } from '../support/app.js'
import { sees, shareBrowser } from '../support/browser.js'
import { freePort } from '../support/ports.js'
import { processesWith, startProcess } from '../support/processes.js'

const SLOW = 600_000
const openPage = shareBrowser()
// npm's own settings for this test run must not reach the installs.
const env = Object.fromEntries(
  Object.entries(process.env).filter(
    ([name]) => !/^(npm_(?!config_(registry|cache|cafile))|NODE_ENV$)/.test(name),
  ),
)

async function sh(command, cwd, more) {
  const options = { cwd, env: { ...env, npm_config_prefer_offline: 'true', ...more }, maxBuffer: 2 ** 26 }
  const { stdout } = await promisify(execFile)('sh', ['-c', command], options).catch((error) => {
    throw new Error(`${error.message}\n${error.stdout}`)
  })
  return stdout
}

let root
let source
let tarball
beforeAll(async () => {
  root = realpathSync(mkdtempSync(join(tmpdir(), 'waiter-package-')))
  source = join(root, 'source')
  // What a clone would have, with any uncommitted changes.
  for (const file of (await sh('git ls-files -co --exclude-standard', '.'))
    .trim()
    .split('\n')
    .filter(existsSync))
    cpSync(file, join(source, file))
  await sh(
    'git init -q && git add -A && git -c user.name=test -c user.email=test@example.com commit -qm test',
    source,
  )
  await sh(
    `ln -s '${resolve('node_modules')}' node_modules && npm pack --pack-destination ..; rm node_modules`,
    source,
  )
  tarball = join(
    root,
    readdirSync(root).find((name) => name.endsWith('.tgz')),
  )
}, SLOW)
afterAll(() => rmSync(root, { recursive: true, force: true }))

test('publint and the types check pass on the packed package', { timeout: SLOW }, async () => {
  expect(await sh(`node_modules/.bin/publint run --strict '${tarball}'`, '.')).toContain('All good')
  expect(
    JSON.parse(
      await sh(
        `node_modules/.bin/attw --profile esm-only --format json '${tarball}' > '${root}/attw.json'; echo $?`,
        '.',
      ),
    ),
  ).toBe(0)
})

test.for(['npm pack', 'a git URL'])(
  "installed from %s, it runs the README's example, with types",
  { timeout: SLOW },
  async (from) => {
    const dir = realpathSync(tempDir())
    const readme = readFileSync('README.md', 'utf8')
    const example = /```js\n(.*?)```/s.exec(readme)[1]
    writeFileSync(join(dir, 'package.json'), '{}')
    const install = `${/`(npm install .*?)`/.exec(readme)[1]} @types/node@20`
    await sh(from === 'npm pack' ? install.replace(/"git.*?"/, `'${tarball}'`) : install, dir, {
      CLONE: source,
    })
    expect(
      ['@aws-sdk', 'express', 'react', '@bull-board'].filter((name) =>
        existsSync(join(dir, 'node_modules', name)),
      ),
    ).toEqual([])
    writeFileSync(join(dir, 'app.mjs'), example)
    writeFileSync(join(dir, 'typed.mts'), example)
    await sh(
      `'${resolve('node_modules/.bin/tsc')}' --noEmit --strict --skipLibCheck --module nodenext --types node typed.mts`,
      dir,
    )
    expect(
      await sh(`node -p "typeof require('fastify-waiter').default" && npx fastify-waiter --version`, dir),
    ).toMatch(/^function\n\d/)

    const app = owned(
      startProcess([process.execPath, 'app.mjs'], { cwd: dir, env: { PORT: await freePort() } }),
      'kill',
    )
    const page = await openPage()
    await page.goto((await app.printed(/http:\S+/))[0])
    await page.click('button')
    await sees(page, '2026-11.csv')
    expect(await page.locator('.waiter-card').evaluate((card) => getComputedStyle(card).borderRadius)).toBe(
      '16px',
    )
    const [download] = await Promise.all([page.waitForEvent('download'), page.click('text=Download')])
    expect(readFileSync(await download.path(), 'utf8')).toMatch(
      /^\ufeffid,customer,total\r\n1,Customer 1,1.5\r\n.*\n500,Customer 500,750\r\n$/s,
    )
    await app.kill('SIGINT')
    await expect.poll(() => processesWith(dir)).toEqual([])
  },
)

/** Follows the Dockerfile, with a folder for the image's root. Returns what its last stage would start. */
async function replayDockerfile(image) {
  const inImage = (path) => join(image, path)
  let stage
  for (const [, instruction, rest] of readFileSync('Dockerfile', 'utf8').matchAll(/^([A-Z]+) (.*)/gm)) {
    const words = rest.split(' ')
    if (instruction === 'FROM') stage = { env: {} }
    else if (instruction === 'ENV')
      for (const [name, value] of words.map((word) => word.split('=')))
        stage.env[name] = value.replace(/^\//, `${image}/`)
    else if (instruction === 'WORKDIR') {
      stage.cwd = inImage(rest)
      mkdirSync(stage.cwd, { recursive: true })
    }
    // There is no user `node` here.
    else if (instruction === 'RUN')
      await sh(
        rest.replaceAll(' /data', ` ${inImage('data')}`).replace('node:node', process.getuid()),
        stage.cwd,
        stage.env,
      )
    else if (instruction === 'COPY') {
      const paths = words[0].startsWith('--from=')
        ? words.slice(1, -1).map(inImage)
        : words.slice(0, -1).map((path) => `${context(image)}/${path}`)
      await sh(`cp -R ${paths.join(' ')} ${words.at(-1)}`, stage.cwd)
    } else stage[instruction] = rest.includes('[') ? JSON.parse(rest.slice(rest.indexOf('['))) : rest
  }
  return stage
}

function context(image) {
  const ignored = readFileSync('.dockerignore', 'utf8').split('\n')
  cpSync(source, join(image, 'context'), {
    recursive: true,
    filter: (path) => dirname(path) !== source || !ignored.includes(basename(path)),
  })
  return join(image, 'context')
}

test("the Dockerfile's steps give a service that is healthy, does a run, and stops cleanly", {
  timeout: SLOW,
}, async () => {
  const stage = await replayDockerfile(tempDir())
  expect(stage.USER).toBe('node')
  const port = await freePort()
  // The image takes the default key prefix, so it gets a database of its own.
  const runtime = {
    ...stage.env,
    HOST: '127.0.0.1',
    PORT: port,
    REDIS_URL: `${inject('redisUrl')}/3`,
    WAITER_SECRET: SECRET,
    WAITER_API_TOKEN: namespace().keyPrefix,
  }
  const health = async () => (await startProcess(stage.HEALTHCHECK, { env: runtime }).exited).code
  expect(await health()).toBe(1)
  const service = owned(
    startProcess([...stage.ENTRYPOINT, ...stage.CMD], { cwd: stage.cwd, env: runtime }),
    'kill',
  )
  await service.printed(/listening/)
  expect(await health()).toBe(0)
  const { postJson, text } = clientOf(`http://127.0.0.1:${port}`)
  const { url } = await (
    await postJson(
      '/waiter/api/runs',
      { job: 'squares', args: { count: 2 } },
      { authorization: `Bearer ${runtime.WAITER_API_TOKEN}` },
    )
  ).json()
  await expect.poll(() => text(`${url}/file`)).toBe('n,square\r\n1,1\r\n2,4\r\n')
  expect(await service.kill('SIGTERM')).toEqual({ code: 0, signal: null })
})
