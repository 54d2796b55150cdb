import type { WebSocket } from '@fastify/websocket'
import type { User } from '../../jobs/form.js'
import type { Latest } from '../../runs/watch/feed.js'
import type { OwnerWatcher } from '../../runs/watch/owner-hub.js'
import type { Site } from '../site.js'
import { CLOSE, Outlet } from './outlet.js'

/** The user may have signed out since the socket opened. So after this long it sends nothing more, and must open again. */
const TRUSTED_MS = 10 * 60_000

/** The socket of a tray: it sends the snapshots of all of one user's current runs. */
export class TrayOutlet extends Outlet implements OwnerWatcher {
  readonly #openedAt = Date.now()
  /** For each run that has been shown here, the function that stops watching it. */
  readonly #stops = new Map<string, () => void>()
  readonly #waiting = new Map<string, Latest>()

  constructor(
    socket: WebSocket,
    private readonly site: Site,
    private readonly user: User,
    recheck?: () => Promise<boolean>,
  ) {
    super(socket, site.settings.pingEvery, recheck)
    socket.on('close', () => this.#stops.forEach((stop) => void stop()))
  }

  onRun(id: string): void {
    this.#watch(id).catch(() => this.interrupted())
  }

  async #watch(id: string): Promise<void> {
    const { runs, permissions, hub } = this.site
    const run = await runs.find(id)
    // A snapshot cannot say that a run was deleted. So the socket is closed, which makes the tray fetch its list again.
    if (!run && this.#stops.has(id)) this.interrupted()
    const isVisible = run && (await permissions.allows(this.user, run, 'view'))
    if (!isVisible || this.socket.readyState !== this.socket.OPEN) return
    this.#stops.get(id)?.()
    const stop = hub.add(id, {
      update: (latest) => {
        this.#waiting.set(id, latest)
        this.flush()
        if (latest.last) stop()
      },
      end: () => this.socket.close(CLOSE.leaving),
      interrupted: () => this.interrupted(),
    })
    this.#stops.set(id, stop)
  }

  protected waiting(): Latest[] {
    return [...this.#waiting.values()]
  }

  protected sendNext(): void {
    if (this.#waiting.size > 0 && Date.now() - this.#openedAt > TRUSTED_MS) this.interrupted()
    else for (const latest of this.#waiting.values()) this.send(latest)
    this.#waiting.clear()
  }
}
