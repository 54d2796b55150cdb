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
import { mailProblemsOf } from './forms/form-error.js'
import { allowBack, sendJson, wantsJson } from './headers.js'
import { Refusal } from './refusal.js'
import type { Site } from './site.js'

interface Problem {
  title: string
  text: string
  issues?: Issue[]
}

/** Whether to show this error to the user. A mistake in the host's code goes to the host's error handler. */
export function isAnswerable(error: unknown): error is WaiterError {
  return error instanceof Refusal || (error instanceof WaiterError && error.statusCode !== 500)
}

function mailIssuesOf(error: WaiterError, t: Translator): Issue[] {
  return Object.entries(mailProblemsOf(error)).map(([field, key]) => ({ field, message: t(key) }))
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
    const title = t(error.limit === 'mailsPerRun' ? 'problem.state.title' : 'problem.limit.title')
    return { title, text: t(`problem.${error.limit}`, { time }) }
  }
  if (error instanceof InvalidArgsError || error instanceof InvalidEmailError) {
    const issues =
      error instanceof MailFormError
        ? mailIssuesOf(error, t)
        : error.issues.map((issue) => inPlainWords(issue, t))
    return { title: t('problem.args.title'), text: t('problem.args'), issues }
  }
  const kind =
    error instanceof UnavailableError ? 'unavailable' : error instanceof RunStateError ? 'state' : 'notFound'
  return { title: t(`problem.${kind}.title`), text: t(`problem.${kind}`) }
}

/** Where the page leads, so that it is no dead end. */
function wayOn(
  { settings, access, links }: Site,
  request: FastifyRequest,
  error: WaiterError,
): { url: string; text: MessageKey } {
  const { statusCode, code } = error
  if (error instanceof Refusal && error.returnTo) return { url: error.returnTo, text: 'action.again' }
  const signInUrl = error instanceof Refusal && error.reason === 'otherAccount' && access.signInUrl(request)
  if (signInUrl) return { url: signInUrl, text: 'action.otherAccount' }
  const { id } = request.params as { id?: string }
  const isOurs = request.routeOptions.config.waiter
  if (isOurs && isRunId(id) && ([409, 410, 429].includes(statusCode) || /FILE_MISSING|FORBIDDEN/.test(code)))
    return { url: runPath(settings.basePath, id), text: 'action.back' }
  if (isOurs && request.method === 'POST' && [429, 503].includes(statusCode))
    return { url: access.pageBefore(request), text: 'action.return' }
  const asking = access.askingPage(request)
  if (asking && asking !== request.url) return { url: asking, text: 'action.return' }
  // A mailed link may be open to visitors, who have no history.
  const isOpenLink = links.mail?.requireSignIn === false && request.routeOptions.url?.endsWith('/links/*')
  const isSignedIn = settings.identify && statusCode !== 401 && !isOpenLink
  return isSignedIn
    ? { url: `${settings.basePath}/`, text: 'history.title' }
    : { url: '/', text: 'action.site' }
}

/** Answers with a page that says what to do, or with the error as JSON. */
export async function sendProblem(
  site: Site,
  reply: FastifyReply,
  error: WaiterError,
): Promise<FastifyReply> {
  const { request } = reply
  const { statusCode, code, message } = error
  const t = await site.pages.translator(request)
  const problem = describe(error, t)
  const json = wantsJson(request) || request.headers.upgrade?.toLowerCase() === 'websocket'
  reply.code(statusCode)
  if ('retryAfter' in error) reply.header('retry-after', error.retryAfter)

  if (json) {
    const { issues } = error as Partial<InvalidArgsError>
    const text = problem.issues ? `${problem.title}. ${listIssues(problem.issues)}` : problem.text
    // A form's script shows these at the mail's fields.
    const fields = mailIssuesOf(error, t)
    return sendJson(reply, {
      statusCode,
      code,
      error: STATUS_CODES[statusCode],
      message,
      text,
      issues,
      fields: fields.length > 0 ? fields : undefined,
    })
  }
  const signInUrl = statusCode === 401 && site.access.signInUrl(request)
  if (signInUrl) return reply.redirect(signInUrl, request.method === 'POST' ? 303 : 302)

  if (request.method === 'POST') allowBack(reply)
  const way = wayOn(site, request, error)
  // Someone with too many unfinished runs can cancel one there.
  const history = error instanceof LimitError && error.limit === 'runsPerOwner' && site.settings.identify
  // A page that was refreshing itself must keep trying.
  const refresh = statusCode === 503 && request.method === 'GET' ? { seconds: 3, always: true } : undefined
  return site.pages.send(
    reply,
    'problem',
    { ...problem, way, history: history && way.text !== 'history.title' },
    { t, title: problem.title, refresh },
  )
}
