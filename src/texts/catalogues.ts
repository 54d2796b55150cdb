import Negotiator from 'negotiator'
import { type Check, isObject, mapOf, optional, refuse, shape, when } from '../base/checks.js'
import { english } from './english.js'
import { ar } from './locales/ar.js'
import { de } from './locales/de.js'
import { es } from './locales/es.js'
import { fr } from './locales/fr.js'
import { ja } from './locales/ja.js'
import { pt } from './locales/pt.js'
import { type Catalogue, createTranslator, type Message, type Translator } from './translate.js'

/** Texts by locale, over or beside the built-in ones. What a locale lacks is shown in English. */
export type Messages = Record<string, Partial<Catalogue & Record<(typeof RETIRED)[number], Message>>>

/** No page shows these texts any more. They are still accepted, because a host's `messages` may have them. */
const RETIRED = ['history.started', 'email.to', 'review.keep'] as const

export const BUILT_IN: Messages = { en: english, de, fr, es, pt, ja, ar }
/** Bounds what Accept-Language headers can make this process remember. */
const MOST_TRANSLATORS = 200

/** A language tag in its usual spelling, or `undefined` if it is none. */
export function canonical(tag: unknown): string | undefined {
  try {
    return typeof tag === 'string' ? new Intl.Locale(tag.replaceAll('_', '-')).baseName : undefined
  } catch {
    return undefined
  }
}

export const checkLocale: Check<string> = (value, path) =>
  canonical(value) ?? refuse(path, "a language tag such as 'de' or 'pt-BR'")

const checkMessage = when<Message>(
  (value) =>
    typeof value === 'string' ||
    (isObject(value) && 'other' in value && Object.values(value).every((form) => typeof form === 'string')),
  'a text, or plural forms such as { one, other }',
)

export const checkMessages: Check<Messages> = mapOf(checkLocale, (value, path) => {
  const all = shape<Record<string, Message | undefined>>(
    Object.fromEntries([...Object.keys(english), ...RETIRED].map((key) => [key, optional(checkMessage)])),
  )(value, path)
  return Object.fromEntries(Object.entries(all).filter(([, message]) => message !== undefined))
})

/** Chooses a language, and gives its texts. */
export class Catalogues {
  readonly #translators = new Map<string, Translator>()

  constructor(
    private readonly overrides: Messages,
    /** Translates a job's own texts. It is given the language that was wanted, even if we have no catalogue for that. */
    private readonly own: (text: string, locale: string) => string = (text) => text,
  ) {}

  /** The best locale for an Accept-Language header. A region is kept, for its numbers and dates. */
  negotiate(header: string | undefined): string {
    for (const tag of new Negotiator({ headers: { 'accept-language': header } }).languages().slice(0, 20)) {
      const locale = canonical(tag)
      const known = locale && this.#known(locale)
      if (known) return known
    }
    return 'en'
  }

  translator(wanted: string): Translator {
    let translator = this.#translators.get(wanted)
    if (!translator) {
      const locale = this.#known(wanted) ?? 'en'
      const layers = ['en', languageOf(locale), locale].flatMap((tag) => [BUILT_IN[tag], this.overrides[tag]])
      translator = createTranslator(locale, Object.assign({}, ...layers), (text) => this.own(text, wanted))
      if (this.#translators.size >= MOST_TRANSLATORS) this.#translators.clear()
      this.#translators.set(wanted, translator)
    }
    return translator
  }

  #known(locale: string): string | undefined {
    const language = languageOf(locale)
    if ([locale, language].some((tag) => Object.hasOwn(BUILT_IN, tag) || Object.hasOwn(this.overrides, tag)))
      return locale
    return Object.keys(this.overrides).find((tag) => languageOf(tag) === language)
  }
}

function languageOf(locale: string): string {
  return locale.split('-')[0] as string
}
