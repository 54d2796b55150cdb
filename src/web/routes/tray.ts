import type { FastifyInstance } from 'fastify'
import { LIVE_TEXTS } from '../../browser/present.js'
import type { TrayAnswer } from '../../browser/watch-runs.js'
import type { Run } from '../../runs/record/run.js'
import { ownEntries } from '../../texts/translate.js'
import { sendJson } from '../headers.js'
import type { Site } from '../site.js'

const TRAY_TEXTS = /^tray\.|^(result\.(download|open|view)|review\.open|history\.title|action\.signIn)$/

/** The user's unfinished and just-ended runs, with what `<waiter-tray>` needs to show them. */
export function trayRoute(app: FastifyInstance, site: Site): void {
  const { runs, redis, access, permissions, pages, assets, settings } = site
  app.get('/tray', async (request, reply) => {
    const user = await access.owner(request)
    const ids = await redis.promptly(() => runs.owners.current(String(user.id)))
    const found = (await Promise.all(ids.map((id) => runs.find(id)))).filter((run) => run !== null)
    const isVisible = await Promise.all(found.map((run) => permissions.allows(user, run, 'view')))
    const visible = found.filter((_, at) => isVisible[at])
    // The socket may bring any status, so every action that a row can offer is asked about now.
    const deniedOf = async (run: Run): Promise<[string, string[]]> => [
      run.id,
      await permissions.denied(user, run, ['download', 'review', 'resume', 'retry']),
    ]
    const t = await pages.translator(request)
    const answer: TrayAnswer = {
      runs: await Promise.all(visible.map((run) => runs.snapshot(run))),
      denied: settings.authorize && Object.fromEntries(await Promise.all(visible.map(deniedOf))),
      locale: t.locale,
      texts: {
        ...Object.fromEntries(
          Object.entries(t.messages).filter(([key]) => LIVE_TEXTS.test(key) || TRAY_TEXTS.test(key)),
        ),
        ...ownEntries(
          t,
          visible.map(({ title }) => title),
        ),
      },
      style: assets.style.url,
    }
    return sendJson(reply, answer)
  })
}
