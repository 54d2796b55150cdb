import { isDeepStrictEqual } from 'node:util'
import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import { InvalidArgsError, RunStateError } from '../../base/errors.js'
import { fullTitle } from '../../browser/present.js'
import type { Preview, ReviewDraft } from '../../jobs/reviewer.js'
import { confirm, previewOf, reviewerFor, saveDraft } from '../../requests/review.js'
import { runPath } from '../../runs/record/ids.js'
import type { Run } from '../../runs/record/run.js'
import { allowBack, sendJson, wantsJson } from '../headers.js'
import type { Site } from '../site.js'

/** The form has fields for each of the job's columns, so it may be larger than our others. */
const ROUTE = { bodyLimit: 512 * 1024 }

type Form = Record<string, unknown>

function formIn(request: FastifyRequest): Form | undefined {
  const isForm = request.headers['content-type']?.startsWith('application/x-www-form-urlencoded')
  return isForm ? Object(request.body) : undefined
}

async function previewWith(
  site: Site,
  request: FastifyRequest,
  run: Run,
  draft: ReviewDraft,
): Promise<Preview> {
  return previewOf(
    site,
    run,
    reviewerFor(site, run).changesOf(draft),
    await site.pages.translator(request, run.locale),
  )
}

/** `refusal` is set if the form's choices cannot be used. They are then shown, but no preview and no button to import. */
async function sendPage(
  site: Site,
  reply: FastifyReply,
  run: Run,
  draft: ReviewDraft,
  { review, page, obstacles }: Preview,
  more: { refusal?: { form: Form; problems: string[] }; hasChanged?: boolean } = {},
): Promise<FastifyReply> {
  const t = await site.pages.translator(reply.request, run.locale)
  const view = {
    ...page,
    ...more,
    hidden: { ...page.hidden, draft: JSON.stringify(draft) },
    run: { ...site.runs.snapshotAt(run), title: t.own(run.title) },
    deadline: new Date(run.reviewUntil as number).toISOString(),
    counts: review.counts,
    problems: more.refusal?.problems ?? obstacles.map(({ message }) => message),
    returnTo: run.returnTo,
    history: Boolean(site.settings.identify),
  }
  if (reply.request.method === 'POST') allowBack(reply)
  return site.pages.send(reply, 'review', view, { t, title: `${t('run.review')} · ${fullTitle(run, t)}` })
}

/** The stored draft with its preview. A draft that no longer fits, as after a deploy has changed the job, is ignored. */
async function storedPreview(site: Site, request: FastifyRequest, run: Run): Promise<[ReviewDraft, Preview]> {
  const draft = run.input?.draft ?? {}
  try {
    return [draft, await previewWith(site, request, run, draft)]
  } catch (error) {
    if (!(error instanceof InvalidArgsError)) throw error
    return [{}, await previewWith(site, request, run, {})]
  }
}

/** The page of a run that waits for review. */
export async function sendReview(site: Site, reply: FastifyReply, run: Run): Promise<FastifyReply> {
  return sendPage(site, reply, run, ...(await storedPreview(site, reply.request, run)))
}

export function reviewRoutes(app: FastifyInstance, site: Site): void {
  const pageOf = ({ id }: Run): string => runPath(site.settings.basePath, id)

  /** For a program. A JSON body is the changes themselves, and nothing is stored until they are confirmed. */
  async function requestedPreview(request: FastifyRequest, run: Run): Promise<Preview> {
    const form = formIn(request)
    if (form) return previewWith(site, request, run, reviewerFor(site, run).draftIn(form))
    return previewOf(site, run, request.body, await site.pages.translator(request, run.locale))
  }

  /** The run no longer waits. Unless it was confirmed with this form's answers, as by a double click, its page says so. */
  async function redirectAfterReview(
    reply: FastifyReply,
    found: Run,
    form: Form | undefined,
  ): Promise<FastifyReply> {
    const run = (await site.runs.find(found.id)) ?? found
    const draft = form?.shown
      ? site.settings.jobs.get(run.job)?.['~internal'].reviewer?.draftIn(form)
      : undefined
    const isOverruled = draft && run.input?.acceptedDoubts && !isDeepStrictEqual(draft, run.input.draft)
    return reply.redirect(`${pageOf(run)}${isOverruled ? '?download=1&overruled=1' : ''}`, 303)
  }

  async function sendRefused(
    reply: FastifyReply,
    run: Run,
    form: Form,
    { issues }: InvalidArgsError,
  ): Promise<FastifyReply> {
    const t = await site.pages.translator(reply.request, run.locale)
    const problems = issues.map(({ field, message }) =>
      field === 'leaveOut' ? t('review.badRows') : message,
    )
    const [draft, preview] = await storedPreview(site, reply.request, run)
    return sendPage(site, reply.code(400), run, draft, preview, { refusal: { form, problems } })
  }

  /** Answers a browser's POST, so that it never ends on an error page. */
  async function answerForm(
    reply: FastifyReply,
    run: Run,
    stored: ReviewDraft | undefined,
    answer: (draft: ReviewDraft, preview: Preview) => Promise<FastifyReply>,
  ): Promise<FastifyReply> {
    const { request } = reply
    const form = formIn(request)
    try {
      const draft = reviewerFor(site, run).draftIn(form ?? {}, stored)
      return await answer(
        draft,
        await (form ? previewWith(site, request, run, draft) : requestedPreview(request, run)),
      )
    } catch (error) {
      if (error instanceof RunStateError) return redirectAfterReview(reply, run, form)
      if (!(error instanceof InvalidArgsError)) throw error
      return sendRefused(reply, run, form ?? {}, error)
    }
  }

  app.get('/runs/:id/review', async (request, reply) => {
    const { run } = await site.access.run(request, 'review')
    if (wantsJson(request)) return sendJson(reply, (await requestedPreview(request, run)).review)
    return run.reviewUntil ? sendReview(site, reply, run) : reply.redirect(pageOf(run), 303)
  })

  app.post('/runs/:id/review', ROUTE, async (request, reply) => {
    const { run } = await site.access.run(request, 'review')
    if (wantsJson(request)) return sendJson(reply, (await requestedPreview(request, run)).review)
    return answerForm(reply, run, run.input?.draft, async (draft, preview) => {
      const { shown, touched } = formIn(request) ?? {}
      if (shown) await saveDraft(site, run, draft)
      // Only the page's script sends `touched`. Without it, a redirect keeps a reload from asking to send the form again.
      if (shown && touched === undefined) return reply.redirect(`${pageOf(run)}/review`, 303)
      return sendPage(site, reply, run, draft, preview)
    })
  })

  app.post('/runs/:id/confirm', ROUTE, async (request, reply) => {
    const { run } = await site.access.run(request, 'review')
    if (wantsJson(request))
      return sendJson(
        reply,
        await site.runs.snapshot(await confirm(site, run, await requestedPreview(request, run))),
      )
    // What is imported is what this page showed, whatever has been stored since.
    return answerForm(reply, run, undefined, async (draft, preview) => {
      // Without JavaScript the preview does not follow the choices, so the user may not have seen what they lead to.
      const hasChanged = reviewerFor(site, run).needsAnotherLook(formIn(request) ?? {}, preview)
      if (!hasChanged && preview.obstacles.length === 0)
        return reply.redirect(pageOf(await confirm(site, run, preview, draft)), 303)
      await saveDraft(site, run, draft)
      return sendPage(site, reply.code(hasChanged ? 200 : 400), run, draft, preview, { hasChanged })
    })
  })
}
