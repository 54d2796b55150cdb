import { RunNotFoundError } from '../../base/errors.js'
import type { Latest, Watcher } from '../../runs/watch/feed.js'
import { CLOSE, Outlet } from './outlet.js'

/** The socket of one run's page. It closes after the run's last snapshot. */
export class RunOutlet extends Outlet implements Watcher {
  #waiting: Latest | undefined

  update(latest: Latest): void {
    this.#waiting = latest
    this.flush()
  }

  end(error: Error): void {
    this.socket.close(error instanceof RunNotFoundError ? CLOSE.unknown : CLOSE.leaving)
  }

  protected waiting(): Latest[] {
    return this.#waiting ? [this.#waiting] : []
  }

  protected sendNext(): void {
    const latest = this.#waiting
    if (!latest) return
    this.#waiting = undefined
    this.send(latest)
    if (latest.last) this.socket.close(CLOSE.done)
  }
}
