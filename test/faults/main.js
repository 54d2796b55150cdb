// npm run faults -- [--story retry] [--point 'waiterWrite 1'] [--sample 30 --seed 1] [--release .release/1.2]
import { mkdtempSync, rmSync } from 'node:fs'
import { createRequire } from 'node:module'
import { tmpdir } from 'node:os'
import { join, resolve } from 'node:path'
import { parseArgs } from 'node:util'
import pLimit from 'p-limit'
import { randomFrom } from '../chaos/faults.js'
import { startRedis } from '../support/redis.js'
import { startSmtp } from '../support/smtp.js'
import { FAULTS, interceptRedis } from './injector.js'
import { STORIES } from './stories.js'
import { Trial } from './trial.js'

/** A trial mostly waits for locks and checks to come due. */
const AT_ONCE = 24

const text = { type: 'string' }
const { values: given } = parseArgs({
  options: { story: text, point: text, sample: text, seed: text, release: text },
})
const root = resolve(given.release ?? '.')
interceptRedis(createRequire(`${root}/`)('ioredis'))
process.setMaxListeners(0)
const stage = {
  library: { ...(await import(`${root}/dist/index.js`)), ...(await import(`${root}/dist/import/index.js`)) },
  redis: await startRedis(),
  smtp: await startSmtp(),
  dir: mkdtempSync(join(tmpdir(), 'waiter-faults-')),
}

const stories = Object.entries(STORIES)
  .filter(([title]) => title.includes(given.story ?? ''))
  .map(([title, story]) => Object.assign(story, { title }))
const counted = await pLimit(4).map(stories, async (story) => {
  const trial = new Trial(stage, story)
  await trial
    .run()
    .catch((cause) => Promise.reject(new Error(`"${story.title}" fails with no fault`, { cause })))
  console.log(`${story.title}: ${trial.injector.points.length} points`)
  return trial.injector.points
    .filter((point) => point.includes(given.point ?? ''))
    .map((point) => ({ story, point }))
})

const random = randomFrom(Number(given.seed ?? 1))
const plans = counted
  .flat()
  .flatMap((place) => FAULTS.map((fault) => ({ ...place, fault, order: random() })))
  .sort((a, b) => a.order - b.order)
  .slice(0, Number(given.sample ?? Infinity))
const tally = { struck: 0, broken: 0, over: 0 }
await pLimit(AT_ONCE).map(plans, async ({ story, point, fault }) => {
  const trial = new Trial(stage, story, { point, fault })
  await trial.run().catch((error) => {
    tally.broken++
    console.log(
      `BROKEN ${story.title}, at ${point}, ${fault}: ${error.message.replace(/\s+/g, ' ').slice(0, 300)}`,
    )
  })
  if (trial.injector.hasStruck) tally.struck++
  if (++tally.over % 250 === 0) console.log(`${tally.over} of ${plans.length}`)
})

console.log(
  `${counted.flat().length} points, ${plans.length} trials; the fault came in ${tally.struck}, and ${tally.broken} broke a guarantee`,
)
await stage.redis.close()
rmSync(stage.dir, { recursive: true, force: true })
// The waiters that have died still have timers.
process.exit(tally.broken > 0 || tally.struck === 0 ? 1 : 0)
