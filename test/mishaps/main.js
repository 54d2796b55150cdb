// npm run mishaps -- --steps 250 --seeds 1,2,3,4 [--demo .release/1.2] [--keep-going] [--verbose]
// Drives the demo in Chromium as a careless user would on a bad day, and checks after each step what the page says.

import { setTimeout as sleep } from 'node:timers/promises'
import { parseArgs } from 'node:util'
import { chromium } from 'playwright-core'
import { findChromium } from '../../scripts/programs.js'
import { randomFrom } from '../chaos/faults.js'
import { Intents, problemsOf } from './checks.js'
import { Tab } from './tab.js'
import { startWorld } from './world.js'

const { values } = parseArgs({
  options: {
    steps: { type: 'string', default: '250' },
    seeds: { type: 'string', default: '1,2,3,4' },
    demo: { type: 'string', default: '.' },
    'keep-going': { type: 'boolean' },
    verbose: { type: 'boolean' },
  },
})
/** How long a page may take to catch up with the server, or to say that it cannot. */
const GRACE_MS = 10_000
const SCREENS = [
  { width: 1280, height: 720 },
  { width: 360, height: 640 },
]

/** Gives the test of whether the server may still be acting on a POST. It goes on with one that the user has walked away from. */
function watchPosts(context) {
  const deadlines = new Map()
  context.on(
    'request',
    (request) => request.method() === 'POST' && deadlines.set(request, Date.now() + GRACE_MS),
  )
  context.on('response', (response) => deadlines.delete(response.request()))
  return () => [...deadlines.values()].some((deadline) => deadline > Date.now())
}

async function round(browser, seed) {
  const random = randomFrom(seed)
  const pick = (list) => list[Math.floor(random() * list.length)]
  const context = await browser.newContext({ locale: 'en-US', viewport: SCREENS[0] })
  const world = await startWorld(values.demo, context)
  const { proxy } = world
  const intents = new Intents()
  const isPostUnderWay = watchPosts(context)
  const tabs = [new Tab(await context.newPage())]
  /** The mishap that is going on. */
  let mishap
  /** The demo's inbox is emptied by a restart, but the user's is not. */
  let links = []
  const goHome = () => tabs[0].begin(tabs[0].page.goto(proxy.origin))

  async function click(tab, times) {
    await tab.begin(tab.fillIn(random() < 0.25))
    const seen = await tab.read()
    const all = seen ? tab.choices(seen) : []
    // The header's links would otherwise lead away from most pages before their buttons were tried.
    const inPage = all.filter(({ isInHeader }) => !isInHeader)
    const control = pick(inPage.length > 0 && random() < 0.9 ? inPage : all)
    if (!control) return { did: 'finds nothing to click' }
    const sent = proxy.requests.length
    const hasClicked = await Promise.race([tab.click(control, times).catch(() => false), sleep(5000)])
    if (hasClicked === false) {
      await tab.begin(tab.page.keyboard.press('Escape'))
      return { did: `cannot reach "${control.label}", and presses Escape` }
    }
    intents.add(control)
    await sleep(300)
    const posts = new Set(
      proxy.requests.slice(sent).filter((line) => line.startsWith('POST') && !line.endsWith('/review')),
    )
    const problems = [
      posts.size > 1 && `one intent sent ${[...posts]}`,
      control.isOurs && control.posts && tab.isBrowserError && "our form led to the browser's error page",
    ]
    return {
      did: `${times > 1 ? 'double-clicks' : 'clicks'} "${control.label}"`,
      problems: problems.filter(Boolean),
    }
  }

  async function switchTab(tab) {
    if (tabs.length === 1) {
      tabs.push(new Tab(await context.newPage()))
      await tabs[1].begin(tabs[1].page.goto(tab.isBrowserError ? proxy.origin : tab.page.url()))
    }
    tabs.reverse()
    // A headless browser takes every tab to be in front, so the user's return has to be told to the page.
    await tabs[0].begin(tabs[0].page.evaluate(() => dispatchEvent(new Event('focus'))))
  }

  async function act() {
    const [tab] = tabs
    const { page } = tab
    const dice = random()
    if (mishap && dice < 0.35) {
      const { name, end } = mishap
      mishap = undefined
      await end()
      return { did: `recovers from ${name}` }
    }
    if (!mishap && dice < 0.08) {
      const name = pick(Object.keys(world.mishaps))
      mishap = { name, end: await world.mishaps[name]() }
      return { did: `meets ${name}` }
    }
    const habits = {
      'goes to the home page': goHome,
      'opens the history': () => tab.begin(page.goto(`${proxy.origin}/waiter/`)),
      'opens a form': () => tab.begin(page.goto(`${proxy.origin}/waiter/jobs/monthly-report?month=2026-03`)),
      async 'uploads a messy file'() {
        await tab.begin(page.goto(`${proxy.origin}/waiter/jobs/price-list`))
        await tab.begin(tab.fillIn())
        intents.add({ label: 'Upload', posts: '/waiter/jobs/price-list' })
        await tab.begin(page.locator('.waiter-primary').click({ timeout: 1000 }))
      },
      'follows a mail': () =>
        links.length > 0 && tab.begin(page.goto(proxy.origin + pick(links) + pick(['', '', '.', '%']))),
      // A browser asks before it repeats a POST, and this user says no.
      reloads: () => tab.method === 'GET' && tab.begin(page.reload()),
      'goes back': () => tab.begin(page.goBack()),
      'changes to the other tab': () => switchTab(tab),
      'changes the width': () => tab.begin(page.setViewportSize(pick(SCREENS))),
      waits: () => sleep(1500),
    }
    if (!tab.isBrowserError && random() < 0.7) return click(tab, random() < 0.5 ? 2 : 1)
    const did = tab.isBrowserError ? 'goes to the home page' : pick(Object.keys(habits))
    await habits[did]()
    return { did }
  }

  /** Looks at the page until nothing is wrong with it, or the grace is over. */
  async function check() {
    const [tab] = tabs
    for (const deadline = Date.now() + GRACE_MS; ; await sleep(100)) {
      const isServerDown = mishap?.name === 'a restart' || mishap?.name === 'a Redis outage'
      const wasSettled = !mishap && !isPostUnderWay()
      const truth = isServerDown ? undefined : await world.truth()
      const seen = await tab.read()
      const situation = { truth, isWell: !mishap, isAnswerToPost: tab.method === 'POST' }
      const isLoading = !seen && !tab.isBrowserError && !mishap
      const problems = seen ? problemsOf(seen, situation) : isLoading ? ['the page does not load'] : []
      if (!truth && !mishap) problems.push('the server does not answer')
      if (problems.length > 0 && Date.now() < deadline) continue
      if (truth) links = [...new Set([...links, ...(await world.mailedLinks())])]
      problems.push(...intents.problemsWithMails(links))
      return [...problems, ...tab.errors.splice(0), ...(truth ? intents.problemsWith(truth, wasSettled) : [])]
    }
  }

  const story = []
  let hasFailed = false
  try {
    await goHome()
    for (let step = 1; step <= Number(values.steps); step++) {
      const { did, problems = [] } = await act()
      problems.push(...(await check()))
      story.push(`${step}. The user ${did}, and is at ${tabs[0].page.url().replace(proxy.origin, '')}`)
      if (values.verbose) console.log(story.at(-1))
      if (problems.length === 0) continue
      if (process.env.SCREENSHOTS)
        await tabs[0].begin(
          tabs[0].page.screenshot({ path: `${process.env.SCREENSHOTS}/mishap-${seed}.png` }),
        )
      console.error(
        [`Seed ${seed} failed:`, ...story.slice(-12), ...problems.map((text) => `Wrong: ${text}`)].join(
          '\n  ',
        ),
      )
      hasFailed = true
      if (!values['keep-going']) break
    }
    if (hasFailed) return false
    console.log(
      `Seed ${seed} passed ${story.length} steps, with ${story.filter((line) => line.includes('meets')).length} mishaps.`,
    )
    return true
  } finally {
    await context.close()
    await world.close()
  }
}

const browser = await chromium.launch({ executablePath: findChromium() })
for (const seed of values.seeds.split(',')) if (!(await round(browser, Number(seed)))) process.exitCode = 1
await browser.close()
