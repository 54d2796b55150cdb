import { randomUUID } from 'node:crypto'
import type { FastifyReply, FastifyRequest } from 'fastify'
import { InvalidArgsError, type Issue } from '../../base/errors.js'
import { fullTitle } from '../../browser/present.js'
import { defaultIssues, encodeArgs, parseArgs, subtitleOf } from '../../jobs/args.js'
import { checkChoices, type FormRequest, type User } from '../../jobs/form.js'
import type { Job } from '../../jobs/job.js'
import { MailFormError, type WantedMail } from '../../links/links.js'
import { LOCAL_PATH } from '../../requests/run-options.js'
import { InputError } from '../../requests/upload.js'
import type { Translator } from '../../texts/translate.js'
import { describe } from '../problems.js'
import { Refusal } from '../refusal.js'
import type { Site } from '../site.js'
import { inPlainWords, messageFor } from './field-messages.js'
import { type Control, parseField, shownText, TIME_SPELLINGS, textsOf } from './field-values.js'
import { FormError, mailProblemsOf } from './form-error.js'

type Posted = Record<string, unknown>

/** Whether this error is shown in the form itself, rather than on an error page. */
export function isFormMistake(error: unknown): error is InvalidArgsError | MailFormError | InputError {
  return error instanceof InvalidArgsError || error instanceof MailFormError || error instanceof InputError
}

function ownValue(values: unknown, key: string): unknown {
  return Object.hasOwn(Object(values), key) ? (values as Posted)[key] : undefined
}

function isAbout(key: string, { field }: Issue): boolean {
  return `${field}.`.startsWith(`${key}.`)
}

/** A job's request form, as one user gets it. The page carries only the fields, so the other args are worked out anew for the POST. */
export class RequestForm {
  readonly action: string
  readonly #t: Translator
  /** The names of the mail's inputs. They get the prefix `waiter-` if the job has a field called `email` or `password`. */
  readonly #mailNames: Record<'wanted' | 'email' | 'password', string>

  private constructor(
    private readonly site: Site,
    private readonly request: FastifyRequest,
    readonly user: User | null,
    readonly job: Job,
    private readonly given: { args: unknown; controls: Control[]; subtitle: string | null; t: Translator },
  ) {
    this.action = `${site.settings.basePath}/jobs/${job.name}${/\?.*/s.exec(request.url)?.[0] ?? ''}`
    this.#t = given.t
    const prefix = given.controls.some(({ key }) => key === 'email' || key === 'password') ? 'waiter-' : ''
    this.#mailNames = { wanted: 'waiter-mail', email: `${prefix}email`, password: `${prefix}password` }
  }

  static async open(site: Site, request: FastifyRequest): Promise<RequestForm> {
    const { access, settings } = site
    const user = await access.user(request)
    const job = settings.jobs.get((request.params as { name: string }).name)
    if (!job?.['~internal'].form) throw new Refusal('notFound')
    const { form, fields } = job['~internal']
    const asking = [request as FormRequest, user as User] as const
    const args = await form.args?.(...asking)
    const t = await site.pages.translator(request)
    const controls: Control[] = []
    for (const { options, ...field } of fields ?? []) {
      // Options from a function are the host's data, and no fixed texts.
      const choices =
        typeof options === 'function'
          ? checkChoices(await options(...asking), `${field.key}.options()`)
          : options?.map((choice) => ({ ...choice, label: t.own(choice.label) }))
      controls.push({
        ...field,
        label: t.own(field.label),
        hint: field.hint && t.own(field.hint),
        options: choices,
      })
    }
    // Without fields, bad args are refused now, before anyone types a password.
    const subtitle = fields
      ? null
      : await subtitleOf(
          job,
          await parseArgs(job, encodeArgs(args, settings.limits.argsBytes)),
          await access.localeOf(request),
        )
    return new RequestForm(site, request, user, job, { args, controls, subtitle, t })
  }

  /** Resolves to the run's args and its mail. If a field is wrong, the error tells of the mail's mistakes too. */
  async read(fields: Posted): Promise<{ args: unknown; email: WantedMail | undefined }> {
    const { args, issues } = await this.#argsFrom(fields)
    const email = this.#mailFrom(fields)
    const problems = email ? await this.site.links.problemsWith(email, this.user) : {}
    if (issues.length > 0) throw new FormError(issues, problems)
    if (problems.email || problems.password) throw new MailFormError(problems)
    return { args, email }
  }

  /** The schema's issues with these args. */
  async #issuesOf(args: Posted): Promise<Issue[]> {
    try {
      await parseArgs(this.job, encodeArgs(args, this.site.settings.limits.argsBytes))
      return []
    } catch (error) {
      if (error instanceof InvalidArgsError) return error.issues
      throw error
    }
  }

  /** Writes each time among the args in a format that the schema accepts, if there is one. Resolves to the issues that are left. */
  async #respellTimes(args: Posted): Promise<Issue[]> {
    let issues = await this.#issuesOf(args)
    for (const { key, type } of this.given.controls) {
      const time = args[key]
      const count = (some: Issue[]): number =>
        some.filter((issue) => isAbout(key, issue) && defaultIssues.get(issue) === 'invalid').length
      for (const spell of type === 'datetime' && typeof time === 'string' ? TIME_SPELLINGS : []) {
        if (count(issues) === 0) break
        const respelled = { ...args, [key]: spell(time as string) }
        const left = await this.#issuesOf(respelled)
        if (count(left) < count(issues)) [issues, args[key]] = [left, respelled[key]]
      }
    }
    return issues
  }

  /** Of what was posted, only the fields are taken. */
  async #argsFrom(posted: Posted): Promise<{ args: unknown; issues: Issue[] }> {
    const { controls, args: others } = this.given
    if (controls.length === 0) return { args: others, issues: [] }
    const args: Posted = { ...(others as Posted) }
    const issues: Issue[] = []
    for (const control of controls) {
      const parsed = parseField(control, textsOf(ownValue(posted, control.key)))
      delete args[control.key]
      if ('problem' in parsed) issues.push({ field: control.key, message: this.#t(parsed.problem) })
      else if (parsed.value !== undefined) args[control.key] = parsed.value
    }
    for (const issue of await this.#respellTimes(args)) {
      const control = controls.find(({ key }) => isAbout(key, issue))
      if (!control) issues.push(inPlainWords(issue, this.#t))
      else if (!issues.some(({ field }) => field === control.key))
        issues.push({ field: control.key, message: messageFor(control, args[control.key], issue, this.#t) })
    }
    return { args, issues }
  }

  /** The run option `email`, if a mail was asked for. */
  #mailFrom(posted: Posted): WantedMail | undefined {
    const { wanted, email, password } = this.#mailNames
    const typed = { to: posted[email], password: posted[password] ?? '' }
    // On our own page the checkbox decides. From other clients, a password or someone else's address asks for a mail too.
    const isImplied =
      !posted['waiter-submission'] && (typed.password || (typed.to && typed.to !== this.user?.email))
    return this.#mail === 'required' || (this.#mail && (posted[wanted] || isImplied)) ? typed : undefined
  }

  /** Shows the form: for the first time, or as it was posted, with each message of `error` at its field. */
  send(
    reply: FastifyReply,
    posted?: Posted,
    error?: InvalidArgsError | MailFormError | InputError,
    firstValues: unknown = this.job['~internal'].form?.args ? this.given.args : this.request.query,
  ): Promise<FastifyReply> {
    const { site, request, job, action } = this
    const t = this.#t
    const { subtitle, controls } = this.given
    const { input, columns, review } = job['~internal']
    const issues = error instanceof InvalidArgsError ? error.issues : []
    const [back = ''] = textsOf(posted?.['waiter-back'])
    const asking = LOCAL_PATH.test(back) ? back : site.access.askingPage(request)
    const mail = posted && this.#mailFrom(posted)
    const view = {
      title: t.own(job.title),
      subtitle,
      action,
      submission: randomUUID(),
      typist: site.access.typist(request, this.user),
      returnTo: asking === action ? undefined : asking,
      history: this.user !== null,
      fields: controls.map((control) => {
        const { key, initial } = control
        const texts = textsOf(posted ? ownValue(posted, key) : (ownValue(firstValues, key) ?? initial))
        const problem = issues.find(({ field }) => field === key)?.message
        return { ...control, texts, shown: shownText(control, texts), problem }
      }),
      issues: issues.filter(({ field }) => !controls.some(({ key }) => key === field)),
      withMail: this.#mail === 'required',
      form: {
        names: this.#mailNames,
        isOffered: this.#mail === 'offered',
        isWanted: Boolean(posted ? mail : ownValue(request.query, this.#mailNames.wanted)),
        email: textsOf(posted?.[this.#mailNames.email] ?? this.user?.email)[0] ?? '',
        problems: mailProblemsOf(error),
        wasPasswordDropped: Boolean(mail?.password),
      },
      upload: input && {
        ...input,
        columns: columns?.map((column) => ({ ...column, header: t.own(column.header) })),
        exampleUrl: action.replace(/\?|$/, '/example$&'),
        isReviewed: review === true,
      },
      // A page cannot fill a file's field in, so after any mistake the file must be chosen again.
      problem: error instanceof InputError ? describe(error, t).text : error && t('upload.again'),
    }
    return site.pages.send(reply, input ? 'upload' : 'request', view, {
      t,
      title: fullTitle({ title: job.title, subtitle }, t),
    })
  }

  /** The mail is required in a form without fields or an upload, because asking for it is that form's only purpose. */
  get #mail(): 'required' | 'offered' | undefined {
    if (!this.site.links.mail) return undefined
    return this.given.controls.length > 0 || this.job['~internal'].input ? 'offered' : 'required'
  }
}
