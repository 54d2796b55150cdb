import type { FastifyInstance } from 'fastify'
import { requestRun } from '../../requests/request-run.js'
import { LOCAL_PATH } from '../../requests/run-options.js'
import { release } from '../../requests/upload.js'
import { sendExample } from '../forms/example-file.js'
import { isFormMistake, RequestForm } from '../forms/request-form.js'
import { argsOf } from '../forms/start-again.js'
import { allowBack, idempotencyKeyOf, wantsJson } from '../headers.js'
import { acceptMultipart, isMultipart, type Multipart, readMultipart } from '../multipart.js'
import type { Site } from '../site.js'
import { sendAccepted } from '../wait-for.js'

/** The form of a job with `form`. */
export function requestFormRoutes(parent: FastifyInstance, site: Site): void {
  // These routes get a Fastify scope of their own, so that no other route accepts a multipart body.
  void parent.register(async (app) => addRoutes(app, site))
}

function addRoutes(app: FastifyInstance, site: Site): void {
  acceptMultipart(app)

  app.get('/jobs/:name', async (request, reply) => (await RequestForm.open(site, request)).send(reply))

  app.get('/jobs/:name/again/:id', async (request, reply) => {
    const form = await RequestForm.open(site, request)
    const run = await site.runs.find((request.params as { id: string }).id)
    // The form shows the run's args, which are no part of its view.
    const mayCopy =
      run?.job === form.job.name &&
      (await site.permissions.denied(form.user, run, ['view', 'retry'])).length === 0
    return form.send(reply, undefined, undefined, mayCopy ? await argsOf(site, run) : undefined)
  })

  app.get('/jobs/:name/example', async (request, reply) =>
    sendExample(site, reply, (await RequestForm.open(site, request)).job),
  )

  app.post('/jobs/:name', async (request, reply) => {
    const form = await RequestForm.open(site, request)
    const { job, user, action } = form
    // A person is present on this page, so by default an import stops for review when it has a doubt.
    const { input, reviewer, review = reviewer && 'on-doubt' } = job['~internal']
    let posted: Multipart | undefined
    try {
      posted = isMultipart(request)
        ? await readMultipart(request, input?.maxBytes ?? 0)
        : { fields: Object(request.body) }
      const { args, email } = await form.read(posted.fields)
      const options = {
        owner: user?.id,
        group: site.permissions.groupOf(user),
        returnTo: LOCAL_PATH.test(action) ? action : undefined,
        email,
        input: input && posted.input,
        review,
        idempotencyKey: idempotencyKeyOf(request),
      }
      const submission = posted.fields['waiter-submission']?.toString()
      const from = { ...(await site.access.requester(reply, user)), submission }
      return sendAccepted(reply, await requestRun(site, job, args, options, from))
    } catch (error) {
      if (!isFormMistake(error) || wantsJson(request)) throw error
      return await form.send(allowBack(reply).code(error.statusCode), posted?.fields, error)
    } finally {
      release(posted?.input)
    }
  })
}
