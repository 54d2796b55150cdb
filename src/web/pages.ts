import type { FastifyReply, FastifyRequest } from 'fastify'
import type { MessageKey, TimeStyle, Translator } from '../texts/translate.js'
import type { Access } from './access.js'
import type { Assets } from './assets.js'
import { isSwap } from './headers.js'
import type { Core, LayoutView } from './settings.js'

export type Render = (template: string, data: object) => Promise<string>

export interface PageOptions {
  t: Translator
  title: string
  /** Loads the page again, or `url`, after `seconds`. Unless `always`, only where JavaScript is off. */
  refresh?: { seconds: number; url?: string; always?: boolean }
}

const OWN_POLICY =
  "default-src 'self'; img-src 'self' data:; object-src 'none'; base-uri 'none'; frame-ancestors 'self'"

/** Renders templates, inside the host's layout or ours. */
export class Pages {
  constructor(
    private readonly core: Core,
    private readonly access: Access,
    private readonly assets: Assets,
    private readonly view: Render,
  ) {}

  /** The translator for `locale`, which a run may have been given, or else for the reader's language. `fallback` is as for `localeOf`. */
  async translator(request: FastifyRequest, locale?: string | null, fallback?: string): Promise<Translator> {
    return this.core.catalogues.translator(locale ?? (await this.access.localeOf(request, fallback)))
  }

  render(template: string, data: object, t: Translator): Promise<string> {
    const { escapeFunction: escapeHtml } = this.core.templates.config
    /** A time as HTML, which the browser moves to the reader's zone. `withTime` puts one into a text with `{time}`. */
    const time = (at: string, style: TimeStyle = 'full'): string =>
      `<time datetime="${at}" data-locale="${t.locale}" data-format="${style}">${t.time(at, 'UTC', style)}</time>`
    const withTime = (key: MessageKey, at: string, style?: TimeStyle): string =>
      escapeHtml(t(key)).replace('{time}', () => time(at, style))
    return this.view(template, {
      t,
      time,
      withTime,
      base: this.core.settings.basePath,
      assets: this.assets,
      ...data,
    })
  }

  async send(
    reply: FastifyReply,
    template: string,
    data: object,
    { t, title, refresh }: PageOptions,
  ): Promise<FastifyReply> {
    const { layout = 'layout', templates } = this.core.settings
    const { request } = reply
    const content = await this.render(template, data, t)
    const isReview = content.includes(' data-waiter-review="')
    // A refresh that is swapped into a page would go on firing after the user has left for another.
    const head = await this.render('head', { isReview, refresh: isSwap(request) ? undefined : refresh }, t)
    // htmx takes nothing from a page's head, and shows no page that has an error status.
    const isBoosted = Boolean(request.headers['hx-boosted'] || request.headers['hx-history-restore-request'])
    if (isBoosted) reply.code(200)
    const body = await this.render('body', { content, isReview, head: isBoosted ? head : '' }, t)
    const view: LayoutView = { title, head, body, request, locale: t.locale, dir: t.dir }
    const html = typeof layout === 'function' ? await layout(view) : await this.render(layout, view, t)
    if (!reply.hasHeader('content-security-policy')) {
      // What the host's own markup needs is not ours to forbid.
      reply.header(
        'content-security-policy',
        layout === 'layout' && !templates ? OWN_POLICY : "frame-ancestors 'self'",
      )
    }
    return this.sendHtml(reply, html, t)
  }

  sendHtml(reply: FastifyReply, html: string, t: Translator): FastifyReply {
    return reply.header('content-language', t.locale).type('text/html; charset=utf-8').send(html)
  }
}
