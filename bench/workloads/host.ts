import { Agent, get } from 'node:http'
import { setTimeout as sleep } from 'node:timers/promises'
import { compare, type Figure, median, namespace, type Setup, start, timed } from '../harness.js'
import type { methods } from '../processes/host.js'

/** The host's own requests, one at a time, while its process is idle and while it works. */
export async function host(setup: Setup): Promise<Figure[]> {
  const process = start<typeof methods>('host')
  const origin = await process.listen(namespace(setup))
  const agent = new Agent({ keepAlive: true })
  const ask = (): Promise<unknown> =>
    new Promise((resolve, reject) =>
      get(origin, { agent }, (answer) => answer.resume().on('end', resolve)).on('error', reject),
    )
  async function latency(): Promise<number> {
    const times: number[] = []
    while (times.length < 500 * setup.scale) times.push(await sleep(2).then(() => timed(ask)))
    return median(times)
  }

  await latency()
  const figures = await compare(
    setup.rounds,
    { name: 'busy / idle', unit: 'ms', atMost: 3.5 },
    {
      'median request, idle': () => sleep(500).then(latency),
      async 'median request, under five CSV exports'() {
        await process.startExports(5)
        return latency().finally(process.stopExports)
      },
    },
  )
  agent.destroy()
  await process.kill()
  return figures
}
