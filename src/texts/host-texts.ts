import type { Logger } from '../base/log.js'

export interface TranslateOption {
  /**
   * Translates a job's fixed texts: its title, step names, labels, hints and column headers. It must be synchronous.
   * Default: they are shown as they were written.
   */
  translate?(text: string, locale: string): string | null | undefined
}

/** The host's `translate`, made safe: where it throws or gives no text, the original is shown. */
export function hostTranslation(
  { translate }: TranslateOption,
  log: Logger,
): (text: string, locale: string) => string {
  return (text, locale) => {
    try {
      const translated = translate?.(text, locale)
      return typeof translated === 'string' && translated !== '' ? translated : text
    } catch (err) {
      log.error({ err, locale }, '`translate` threw')
      return text
    }
  }
}
