import { createTranslator, type TimeStyle } from '../texts/translate.js'

/** The server writes times in UTC, because it does not know the reader's zone. */
export function localizeTimes(root: ParentNode): void {
  for (const time of root.querySelectorAll<HTMLTimeElement>('time[data-locale]')) {
    const { locale = '', format } = time.dataset
    time.textContent = createTranslator(locale, {}).time(time.dateTime, undefined, format as TimeStyle)
  }
  // Each row of the history has a heading with its day, of which only the first of each day is shown.
  let day: string | null = null
  for (const heading of root.querySelectorAll<HTMLElement>('.waiter-day')) {
    heading.hidden = heading.textContent === day
    day = heading.textContent
  }
}
