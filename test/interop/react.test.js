import { readFileSync } from 'node:fs'
import { resolve } from 'node:path'
import { build } from 'esbuild'
import { expect, test } from 'vitest'
import { sees, shareBrowser } from '../support/browser.js'
import { serveApp, startApi } from '../support/single-page.js'

const openPage = shareBrowser()

test("the manual's components list, follow, cancel and download runs on another origin, with a token that changes", async () => {
  const contents = `
    import { StrictMode } from 'react'
    import { createRoot } from 'react-dom/client'
    import { Report } from './examples/report.tsx'
    import { Runs } from './examples/runs.tsx'
    let tokens = 0
    const options = { headers: async () => ({ authorization: 'Bearer ann-' + ++tokens }) }
    const root = createRoot(document.querySelector('main'))
    window.show = (url) => root.render(<StrictMode><Report key={url} url={url} options={options} /><Runs mount={url.split('/runs/')[0]} options={options} /></StrictMode>)`
  const { outputFiles } = await build({
    stdin: { contents, loader: 'tsx', resolveDir: resolve('.') },
    nodePaths: [resolve('test/interop/node_modules')],
    bundle: true,
    write: false,
    format: 'esm',
    jsx: 'automatic',
  })
  const origin = await serveApp('<main></main>', outputFiles[0].text)
  const api = await startApi([origin])
  const page = await openPage()
  let frames = 0
  page.on('websocket', (socket) => socket.on('framereceived', () => frames++))
  await page.goto(origin)
  async function start() {
    const { url } = await api.waiter.enqueue('report', {}, { owner: 'ann' })
    await page.evaluate((whole) => window.show(whole), api.origin + url)
    await sees(page, /[1-9]\d done/)
  }

  await start()
  await expect.poll(() => frames).toBeGreaterThan(2)
  await page.click('button:text-is("Cancel")')
  await sees(page, 'cancelled')
  await start()
  for (const text of ['report: cancelled', 'report: running']) await sees(page, text)
  api.plan.end = 'finish'
  const [download] = await Promise.all([page.waitForEvent('download'), page.click('text=Download')])
  expect(readFileSync(await download.path(), 'utf8')).toBe('the report')
})
