import type { Assignment, Supervisor } from './execution.js'

/**
 * Resolves to a function that gives each of `texts` in the run's language. They are named in advance because the host's
 * `translate` may be in another process.
 */
export async function translationOf(
  texts: string[],
  { assignment, supervisor }: { assignment: Assignment; supervisor: Supervisor },
): Promise<(text: string) => string> {
  const translated = assignment.isTranslated ? await supervisor.translate?.(texts) : undefined
  const byText = new Map(translated?.map((text, at) => [texts[at], text]))
  return (text) => byText.get(text) ?? text
}
