// Each check gives the list of what is wrong with a page, as `Tab.read` describes it.

const RAW =
  /Failed to fetch|NetworkError|signal timed out|"statusCode"|TypeError|Internal Server Error|\bundefined\b|\bNaN\b|\[object/
const OUT_OF_TOUCH = /connection was lost|You were signed out/
const LEFT_OVER = /connection was lost|You were signed out|There was no answer|cannot be reached/
const CLAIMS = [
  [/^(Ready|Done|Nothing was done|[\d,]+ done)/, ['succeeded', 'expired']],
  [/^Failed/, ['failed']],
  [/^Cancelled/, ['cancelled']],
  [/^(Paused|Waiting for your review)/, ['paused']],
  [/^(In progress|Trying again)/, ['running', 'retrying']],
  [/in line|^Waiting to start/, ['queued']],
]

function contradictions({ id, status, text, controls, isLive }, run) {
  // A row that was rendered once cannot know that another tab has deleted its run, and no more can a page that nobody looks at.
  if (!run)
    return isLive && CLAIMS.some(([words]) => words.test(status))
      ? [`${id} is gone, but shown as "${status}"`]
      : []
  const [, statuses] = CLAIMS.find(([words]) => words.test(status)) ?? []
  const isReady = statuses?.includes('succeeded')
  return [
    statuses && !statuses.includes(run.status) && `"${status}" is said of a run that is ${run.status}`,
    /nothing has moved/.test(text) &&
      run.status !== 'running' &&
      `a stall is claimed of a run that is ${run.status}`,
    /no longer available/.test(text) && 'a run that is there is said to be no longer available',
    isReady &&
      run.result?.file &&
      !controls.some((label) => label.startsWith('Download')) &&
      `"${status}" has no download`,
    isReady &&
      controls.some((label) => /^(Pause|Cancel)$/.test(label)) &&
      `"${status}" still has ${controls}`,
  ]
}

/** `truth` is the server's runs, if it can be asked. `isWell` is whether no mishap is going on. */
export function problemsOf(seen, { truth, isWell, isAnswerToPost }) {
  const isOutOfTouch = OUT_OF_TOUCH.test(seen.text)
  // The support page shows errors on purpose.
  const raw = !seen.path.startsWith('/support') && RAW.exec(seen.text)
  // A page that refused a POST tells how that request went, and cannot repeat it by itself.
  const leftOver = isWell && !(isAnswerToPost && seen.runs.length === 0) && LEFT_OVER.exec(seen.text)
  const mayBeJudged = (run) => truth && (isWell || (!isOutOfTouch && run.isLive && truth.get(run.id)))
  return [
    raw && `a raw error: ${raw}`,
    leftOver && `a message is left over: ${leftOver}`,
    ...seen.runs.filter(mayBeJudged).flatMap((run) => contradictions(run, truth.get(run.id))),
    seen.path.startsWith('/waiter') &&
      !seen.controls.some(({ isOurs, label }) => isOurs && !/^Your requests/.test(label)) &&
      'there is no way forward',
    seen.covered.length > 0 && `the tray covers: ${seen.covered}`,
  ].filter(Boolean)
}

/** Compares what has happened on the server with what the user has asked for. */
export class Intents {
  #before = new Map()
  /** Both count the run and the mail with which the world begins. */
  #starts = 1
  #mails = 1
  /** The ids whose question was answered with yes, and whether that was so for erasing all. */
  #confirmed = new Set()
  #mayErase = false
  /** By a run's id, the numbers on the import buttons that were pressed. */
  #promised = new Map()

  /** Notes a click on a control. */
  add({ label, posts }) {
    const id = /runs\/(\w{32})/.exec(posts || '')?.[1]
    if (/\/(email$|jobs\/)/.test(posts || '')) this.#mails++
    const [, rows] = /^Import (\d+)/.exec(label) ?? []
    if (rows) this.#promised.set(id, [...(this.#promised.get(id) ?? []), Number(rows)])
    if (id && label.startsWith('Yes')) this.#confirmed.add(id)
    else if (label.startsWith('Yes, erase')) this.#mayErase = true
    else if (posts && !posts.includes('/links/') && (!id || posts.endsWith('/retry-skipped'))) this.#starts++
  }

  problemsWithMails({ length }) {
    return length > this.#mails ? [`${this.#mails} clicks led to ${length} mailed links`] : []
  }

  /** `isSettled` is whether no request can still be on its way, so that clicks which started nothing can be forgotten. */
  problemsWith(truth, isSettled) {
    const started = [...truth.keys()].filter((id) => !this.#before.has(id))
    const wasAsked = (id) => this.#mayErase || this.#confirmed.has(id)
    const problems = [...this.#before.values()].map(({ id, status }) => {
      if (!truth.has(id)) return !wasAsked(id) && `${id} was deleted without a question`
      return (
        status !== 'cancelled' &&
        truth.get(id).status === 'cancelled' &&
        !wasAsked(id) &&
        `${id} was cancelled without a question`
      )
    })
    for (const [id, counts] of this.#promised) {
      const { status, done, skipped } = truth.get(id) ?? {}
      if (status === 'succeeded' && !counts.includes(done - skipped))
        problems.push(`the button promised ${counts} rows, and ${done - skipped} were imported`)
    }
    if (started.length > this.#starts) problems.push(`${this.#starts} clicks started ${started.length} runs`)
    this.#starts = isSettled ? 0 : this.#starts - started.length
    if (isSettled && truth.size === 0) this.#mayErase = false
    this.#before = truth
    return problems.filter(Boolean)
  }
}
