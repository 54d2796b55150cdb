import { randomUUID } from 'node:crypto'
import type { FastifyReply, FastifyRequest } from 'fastify'
import { checkOwner } from '../base/checks.js'
import { RunNotFoundError } from '../base/errors.js'
import type { User } from '../jobs/form.js'
import { type Requester, userSender } from '../links/links.js'
import { LOCAL_PATH } from '../requests/run-options.js'
import { digest } from '../runs/keys.js'
import type { Run } from '../runs/record/run.js'
import { canonical } from '../texts/catalogues.js'
import type { Permissions } from './permissions.js'
import { Refusal } from './refusal.js'
import type { Core, RunAction } from './settings.js'

const TYPIST_COOKIE = /(?:^|; *)waiter-typist=([\w-]{36})/

/** Who is asking, and the run that they ask about. */
export class Access {
  /** Who was last found to have made each request. */
  readonly #users = new WeakMap<FastifyRequest, User | null>()

  constructor(
    private readonly core: Core,
    private readonly permissions: Permissions,
  ) {}

  /** The signed-in user; `null` only without `identify`. A visitor is refused. */
  async user(request: FastifyRequest): Promise<User | null> {
    const user = await this.userIfAny(request)
    if (!user && this.core.settings.identify) throw new Refusal('signIn')
    return user
  }

  async userIfAny(request: FastifyRequest): Promise<User | null> {
    const user = await this.core.settings.identify?.(request)
    this.#users.set(request, user || null)
    if (!user) return null
    checkOwner(user.id, 'identify(request).id')
    await this.permissions.loadGroup(user)
    return user
  }

  /** The user whose runs are to be listed, who may be named by a ticket. Without `identify` there is no such list. */
  async owner(request: FastifyRequest, ticket?: string): Promise<User> {
    if (ticket === undefined) return (await this.user(request)) ?? Promise.reject(new Refusal('notFound'))
    const holder = this.core.links.tokens.openUserTicket(ticket)
    if (!holder) throw new Refusal('ticket')
    this.permissions.setGroup(holder.user, holder.group ?? undefined)
    return holder.user
  }

  /** The run that the URL names, if the user may take the action. To one who may not even view it, it does not exist. */
  async run(request: FastifyRequest, action: RunAction): Promise<{ run: Run; user: User | null }> {
    const user = await this.user(request)
    const run = await this.core.runs.find((request.params as { id: string }).id)
    if (!run || !(await this.permissions.allows(user, run, 'view'))) throw new RunNotFoundError()
    if (action !== 'view' && !(await this.permissions.allows(user, run, action)))
      throw new Refusal('forbidden')
    return { run, user }
  }

  /** The same, but an access ticket for that run does instead of a user. */
  async runByTicket(
    request: FastifyRequest,
    ticket: string | undefined,
    action: 'view' | 'download',
  ): Promise<Run> {
    if (ticket === undefined) return (await this.run(request, action)).run
    const { tokens } = this.core.links
    const full = tokens.openGrant(ticket, 'ticket')
    const opened = full ?? tokens.openGrant(ticket, 'viewTicket')
    if (opened?.runId !== (request.params as { id: string }).id || opened.until <= Date.now())
      throw new Refusal('ticket')
    if (action === 'download' && !full) throw new Refusal('forbidden')
    const run = await this.core.runs.find(opened.runId)
    if (!run) throw new RunNotFoundError()
    return run
  }

  /** The reader's language: the one that `localeOf` gives, else `fallback`, else the browser's. */
  async localeOf(request: FastifyRequest, fallback?: string): Promise<string> {
    const { settings, catalogues, log } = this.core
    try {
      if (settings.localeOf) {
        const user = this.#users.has(request) ? this.#users.get(request) : await this.userIfAny(request)
        const chosen = canonical(await settings.localeOf(request, user ?? null)) ?? fallback
        if (chosen) return chosen
      }
    } catch (err) {
      // A page in another language is better than none.
      log.error({ err }, "The user's language could not be found")
    }
    return catalogues.negotiate(request.headers['accept-language'])
  }

  async requester(reply: FastifyReply, user: User | null, locale: string | null = null): Promise<Requester> {
    const { request } = reply
    return {
      user,
      sender: user ? userSender(user.id) : `address ${request.ip}`,
      locale: locale ?? (await this.localeOf(request)),
      typist: () => this.typist(request, user) ?? this.#newTypist(reply),
      checkMayMail: async (run, state) => {
        if (!(await this.permissions.allowsMail(user, run, state))) throw new Refusal('forbidden')
      },
    }
  }

  /** A hash that names the person at the browser: by their account, or without `identify` by a cookie. */
  typist(request: FastifyRequest, user: User | null): string | undefined {
    const name = user ? userSender(user.id) : TYPIST_COOKIE.exec(request.headers.cookie ?? '')?.[1]
    return name && digest(name)
  }

  #newTypist(reply: FastifyReply): string {
    const name = randomUUID()
    reply.header('set-cookie', `waiter-typist=${name}; Path=/; HttpOnly; SameSite=Lax`)
    return digest(name)
  }

  signInUrl(request: FastifyRequest, returnTo: string = this.pageBefore(request)): string | undefined {
    const { signInUrl } = this.core.settings
    return typeof signInUrl === 'function' ? signInUrl(returnTo) : signInUrl
  }

  /** The page that the user was on. Our pages send no referrer, so for a POST it is derived from the POST's own URL. */
  pageBefore(request: FastifyRequest): string {
    if (!request.routeOptions.config.waiter)
      return this.askingPage(request) ?? `${this.core.settings.basePath}/`
    const path = this.ownPath(request)
    if (request.method !== 'POST') return path
    // A form is posted to its own page, and an action to a path below its run's.
    return path.replace(/(\/runs\/\w+)\/(?!(email|review|delete)($|\?))[^?]*/, '$1')
  }

  /** The path of a request to one of our routes, as the browser sees it. */
  ownPath(request: FastifyRequest): string {
    const { mountPath, basePath } = this.core.settings
    return basePath + request.url.slice(mountPath.length)
  }

  /** The path of the page that the request came from, if that is on this origin. */
  askingPage(request: FastifyRequest): string | undefined {
    const referer = URL.parse(request.headers.referer ?? '')
    const path = referer && this.#isOurs(referer.origin, request) ? referer.pathname + referer.search : ''
    return LOCAL_PATH.test(path) ? path : undefined
  }

  /** Refuses a POST or a socket that a browser makes for another site. Other clients send neither header. */
  checkOrigin(request: FastifyRequest): void {
    const { origin, upgrade, 'sec-fetch-site': fetchSite } = request.headers
    if ((request.method === 'GET' || request.method === 'HEAD') && !upgrade) return
    if (origin && this.core.settings.origins?.includes(origin)) return
    if (
      fetchSite
        ? fetchSite === 'same-origin' || fetchSite === 'none'
        : origin === undefined || this.#isOurs(origin, request)
    )
      return
    throw new Refusal('origin')
  }

  #isOurs(origin: string, request: FastifyRequest): boolean {
    if (!URL.canParse(origin)) return false
    const { publicUrl } = this.core.settings
    return (
      new URL(origin).host === request.host ||
      (publicUrl !== undefined && new URL(publicUrl).origin === origin)
    )
  }
}
