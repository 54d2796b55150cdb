import type { FastifyRequest } from 'fastify'
import type { Awaitable } from '../base/types.js'
import type { User } from '../jobs/form.js'
import type { Links } from '../links/links.js'
import type { Context } from '../runs/context.js'
import type { Snapshot } from '../runs/record/snapshot.js'
import type { RunSettings } from '../runs/settings.js'
import type { StorageHealth } from '../runs/upkeep/storage-health.js'
import type { Hub } from '../runs/watch/hub.js'
import type { OwnerHub } from '../runs/watch/owner-hub.js'
import type { Templates } from '../texts/templates.js'

/** What a layout is given. */
export interface LayoutView {
  /** Plain text: escape it. */
  title: string
  /** HTML for the end of `<head>`. */
  head: string
  /** HTML for `<body>`. */
  body: string
  request: FastifyRequest
  locale: string
  dir: 'ltr' | 'rtl'
}

/** What a user can ask to do with a run. */
export type RunAction =
  'view' | 'download' | 'email' | 'review' | 'pause' | 'resume' | 'cancel' | 'retry' | 'delete'

/** The options that concern pages and who may see them. */
export interface WebOptions<Account extends User = User> {
  /** The signed-in user, or `null`. It runs after your hooks. Default: holding a run's URL is the permission. */
  identify?(request: FastifyRequest): Awaitable<Account | null | undefined>
  /** Where to send visitors: a URL, or a function of the path to come back to. Default: they get 401. */
  signInUrl?: string | ((returnTo: string) => string)
  /** The team or tenant that the user is in now, if any. Their runs belong to it. Default: there are no groups. */
  groupOf?(user: NoInfer<Account>): Awaitable<string | number | null | undefined>
  /**
   * Whether the user may do this with the run. Default: its owner may do everything, and the others in its group may
   * view and download it if its job is `shared`. Nobody outside a run's group may do anything.
   */
  authorize?(
    user: NoInfer<Account>,
    run: Snapshot & { owner: string | null; group: string | null },
    action: RunAction,
  ): Awaitable<boolean>
  /** The user's language, such as `'de'`. It comes before Accept-Language, unless it is nothing. `user` is `null` for a visitor. */
  localeOf?(request: FastifyRequest, user: NoInfer<Account> | null): Awaitable<string | null | undefined>
  /** Other origins whose POSTs and sockets are accepted, such as `'https://app.example.com'`. CORS headers are yours to send. Default: none. */
  origins?: readonly string[]
  /** Wraps each page: the path of an Eta file, or a function that returns HTML. Default: a plain page. */
  layout?: string | ((view: LayoutView) => Awaitable<string>)
}

export interface WebSettings extends WebOptions, RunSettings {
  prefix: string
  /** The prefix with those of the enclosing scopes: the path that this server sees. */
  mountPath: string
  publicUrl: string | undefined
  templates: string | undefined
  pingEvery: number
}

/** The context, with what only the routes need. */
export interface Core extends Context {
  settings: WebSettings
  storageHealth: StorageHealth
  hub: Hub
  ownerHub: OwnerHub
  links: Links
  templates: Templates
}
