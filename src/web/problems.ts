import { STATUS_CODES } from 'node:http'
import type { FastifyReply, FastifyRequest } from 'fastify'
import {
  InvalidArgsError,
  InvalidEmailError,
  type Issue,
  LimitError,
  listIssues,
  RunStateError,
  UnavailableError,
  WaiterError,
} from '../base/errors.js'
import { MailFormError } from '../links/links.js'
import { InputError } from '../requests/upload.js'
import { isRunId, runPath } from '../runs/record/ids.js'
import type { MessageKey, Translator } from '../texts/translate.js'
import { inPlainWords } from './forms/field-messages.js'
import { sendJson, wantsJson } from './headers.js'
import { Refusal } from './refusal.js'
import type { Site } from './site.js'

interface Problem {
  title: string
  text: string
  issues?: Issue[]
}

/** Whether it is the user's to read. A mistake in the host's code goes to the host's error handler. */
export function isAnswerable(error: unknown): error is WaiterError {
  return error instanceof Refusal || (error instanceof WaiterError && error.statusCode !== 500)
}

export function describe(error: WaiterError, t: Translator): Problem {
  if (error instanceof InputError)
    return {
      title: t('problem.input.title'),
      text: t(`problem.${error.problem}`, { size: t.size(error.maxBytes) }),
    }
  if (error instanceof Refusal) return { title: t(error.title), text: t(error.text, { id: error.runId }) }
  if (error instanceof LimitError) {
    // Rounded up, so that nobody comes back too soon.
    const time = t.duration(
      error.retryAfter > 55 ? Math.ceil(error.retryAfter / 60) * 60_000 : error.retryAfter * 1000,
    )
    return { title: t('problem.limit.title'), text: t(`problem.${error.limit}`, { time }) }
  }
  if (error instanceof InvalidArgsError || error instanceof InvalidEmailError) {
    const issues =
      error instanceof MailFormError
        ? Object.entries(error.problems).map(([field, key]) => ({ field, message: t(key) }))
        : error.issues.map((issue) => inPlainWords(issue, t))
    return { title: t('problem.args.title'), text: t('problem.args'), issues }
  }
  const kind =
    error instanceof UnavailableError ? 'unavailable' : error instanceof RunStateError ? 'state' : 'notFound'
  return { title: t(`problem.${kind}.title`), text: t(`problem.${kind}`) }
}

/** Where the page leads, so that it is no dead end. */
function wayOn(
  { settings, access }: Site,
  request: FastifyRequest,
  error: WaiterError,
): { url: string; text: MessageKey } | undefined {
  const { statusCode, code } = error
  if (error instanceof Refusal && error.returnTo) return { url: error.returnTo, text: 'action.again' }
  const { id, name } = request.params as { id?: string; name?: string }
  const isOurs = request.routeOptions.config.waiter
  if (isOurs && isRunId(id) && ([409, 410, 429].includes(statusCode) || code === 'WAITER_FILE_MISSING'))
    return { url: runPath(settings.basePath, id), text: 'action.back' }
  // Our own pages send no referrer, so a form that was refused for now is found by where it was posted.
  if (isOurs && name && request.method === 'POST' && [429, 503].includes(statusCode))
    return { url: access.ownPath(request), text: 'action.return' }
  const asking = access.askingPage(request)
  if (asking && asking !== request.url) return { url: asking, text: 'action.return' }
  const isSignedIn = settings.identify && statusCode !== 401
  return isSignedIn ? { url: `${settings.basePath}/`, text: 'history.title' } : undefined
}

/** Answers with a page that says what to do, or with the error as JSON. */
export async function sendProblem(
  site: Site,
  reply: FastifyReply,
  error: WaiterError,
): Promise<FastifyReply> {
  const { request } = reply
  const { statusCode, code, message } = error
  const t = site.pages.translator(request)
  const problem = describe(error, t)
  const json = wantsJson(request) || request.headers.upgrade?.toLowerCase() === 'websocket'
  reply.code(statusCode)
  if ('retryAfter' in error) reply.header('retry-after', error.retryAfter)

  if (json) {
    const { issues } = error as Partial<InvalidArgsError>
    const text = problem.issues ? `${problem.title}. ${listIssues(problem.issues)}` : problem.text
    // The upload form's script shows these at the mail's fields. `issues` has the same in English.
    const fields = error instanceof MailFormError ? problem.issues : undefined
    return sendJson(reply, {
      statusCode,
      code,
      error: STATUS_CODES[statusCode],
      message,
      text,
      issues,
      fields,
    })
  }
  const signInUrl = statusCode === 401 && site.access.signInUrl(request)
  if (signInUrl) return reply.redirect(signInUrl, request.method === 'POST' ? 303 : 302)

  const way = wayOn(site, request, error)
  // Someone with too many unfinished runs can cancel one there.
  const history = error instanceof LimitError && error.limit === 'runsPerOwner' && site.settings.identify
  // A page that was refreshing itself must keep trying.
  const refresh = statusCode === 503 && request.method === 'GET' ? { seconds: 3, always: true } : undefined
  return site.pages.send(
    reply,
    'problem',
    { ...problem, way, history: history && way?.text !== 'history.title' },
    { t, title: problem.title, refresh },
  )
}
