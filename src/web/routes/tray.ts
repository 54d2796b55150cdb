import type { FastifyInstance } from 'fastify'
import { LIVE_TEXTS } from '../../browser/present.js'
import type { TrayAnswer } from '../../browser/watch-runs.js'
import { sendJson } from '../headers.js'
import type { Site } from '../site.js'

const TRAY_TEXTS = /^tray\.|^(result\.(download|open|view)|review\.open|history\.title|action\.signIn)$/

/** The user's unfinished and just-ended runs, with what `<waiter-tray>` needs to show them. */
export function trayRoute(app: FastifyInstance, { runs, redis, access, pages, assets }: Site): void {
  app.get('/tray', async (request, reply) => {
    const user = await access.owner(request)
    const ids = await redis.promptly(() => runs.owners.current(String(user.id)))
    const found = (await Promise.all(ids.map((id) => runs.find(id)))).filter((run) => run !== null)
    const { locale, messages } = pages.translator(request)
    const answer: TrayAnswer = {
      runs: await Promise.all((await access.visible(user, found)).map((run) => runs.snapshot(run))),
      locale,
      texts: Object.fromEntries(
        Object.entries(messages).filter(([key]) => LIVE_TEXTS.test(key) || TRAY_TEXTS.test(key)),
      ),
      style: assets.style.url,
    }
    return sendJson(reply, answer)
  })
}
