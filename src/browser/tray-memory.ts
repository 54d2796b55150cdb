import type { Snapshot } from '../runs/record/snapshot.js'

const PREFIX = 'waiter-tray '
const KEEP_MS = 7 * 86_400_000

/** An end is `announced` once the tray has shown it briefly, and `seen` once the user has had its row or its page in view. */
type Mark = 'announced' | 'seen' | 'dismissed'

/** A copy of the marks in memory, so that they still work on this page if the browser refuses `localStorage`. */
const marked = new Set<string>()

/** The key includes `finishedAt`, so a run that was dismissed while unfinished is shown again when it ends. */
function keyOf(mark: Mark, { id, finishedAt }: Snapshot): string {
  return `${PREFIX}${mark} ${id} ${finishedAt}`
}

export function isMarked(mark: Mark, run: Snapshot): boolean {
  const key = keyOf(mark, run)
  try {
    return marked.has(key) || key in localStorage
  } catch {
    return false
  }
}

/** Remembers the mark for the user's other tabs and later pages, and forgets old marks. */
export function setMark(mark: Mark, run: Snapshot): void {
  if (isMarked(mark, run)) return
  marked.add(keyOf(mark, run))
  try {
    for (const [key, at] of Object.entries(localStorage))
      if (key.startsWith(PREFIX) && Number(at) < Date.now() - KEEP_MS) localStorage.removeItem(key)
    localStorage.setItem(keyOf(mark, run), String(Date.now()))
  } catch {
    // The browser refuses `localStorage`, so the mark is kept only in `marked`.
  }
}
