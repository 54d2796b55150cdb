import { isDeepStrictEqual } from 'node:util'
import type { FastifyRequest } from 'fastify'
import type { FormRequest, User } from '../../jobs/form.js'
import { givenArgs } from '../../runs/record/records.js'
import type { Run } from '../../runs/record/run.js'
import type { Site } from '../site.js'

/** The args that a run was given, or `null` if Redis no longer has it. */
export async function argsOf({ runs, redis }: Site, { id }: Run): Promise<unknown> {
  const full = await redis.promptly(() => runs.records.readFull(id))
  return full ? givenArgs(full) : null
}

/** The path of the job's form, filled in as for this run. It is `null` unless that form can ask for the same again. */
export async function startAgainPath(
  site: Site,
  request: FastifyRequest,
  user: User | null,
  run: Run,
): Promise<string | null> {
  const { form, fields, input } = site.settings.jobs.get(run.job)?.['~internal'] ?? {}
  const formPath = `${site.settings.basePath}/jobs/${run.job}`
  const path = `${formPath}/again/${run.id}`
  const asker = new URL(run.returnTo ?? '/', 'http://host')
  // The form would start a run of all the items, where this one had only a few of them. An upload brings its own.
  if (run.retryOf && !input) return null
  if (form && asker.pathname === formPath) return path + asker.search
  if (!form || !(fields || input)) return null

  // One of the host's routes started this run. It may have given args for which the form has no field, and which the
  // form's own `args` would not give either. They throw if they need a query that this request lacks.
  const withoutFields = (args: unknown): unknown =>
    JSON.parse(
      JSON.stringify({
        ...Object(args),
        ...Object.fromEntries((fields ?? []).map(({ key }) => [key, undefined])),
      }),
    )
  try {
    const args = await argsOf(site, run)
    if (args === null) return null
    const formArgs = await form.args?.(request as FormRequest, user as User)
    return isDeepStrictEqual(withoutFields(formArgs), withoutFields(args)) ? path : null
  } catch {
    return null
  }
}
