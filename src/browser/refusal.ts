import type { Issue } from '../base/errors.js'

/** The detail of `waiter:error`: why the server refused a request, or why a run cannot be shown. */
export interface WaiterErrorDetail {
  status: number
  message: string
  /** What is wrong with each field of a refused form. */
  issues?: Issue[]
}

/** This one text is part of the script, because it is needed when no server can be asked for texts. Model-translated. */
const NO_ANSWER: Record<string, string> = {
  en: 'There was no answer. Check your connection, and try again.',
  de: 'Es kam keine Antwort. Prüfen Sie Ihre Verbindung und versuchen Sie es erneut.',
  fr: 'Aucune réponse. Vérifiez votre connexion et réessayez.',
  es: 'No hubo respuesta. Compruebe su conexión y vuelva a intentarlo.',
  pt: 'Não houve resposta. Verifique sua conexão e tente novamente.',
  ja: '応答がありません。接続を確認して、もう一度お試しください。',
  ar: 'لم يصل أي رد. تحقق من اتصالك وأعد المحاولة.',
}

/** What to tell of a request that failed. A browser's own words, such as "Failed to fetch", are never passed on. */
export function refusalOf(error: unknown, near: Element): WaiterErrorDetail {
  const { status = 0, message, issues, hasBody } = error as WaiterErrorDetail & { hasBody?: boolean }
  if (hasBody) return { status, message, ...(issues && { issues }) }
  // A proxy or the host has refused it with a page, so only the status is known.
  if (status >= 400 && status < 500) return { status, message }
  const language = (near.closest('[lang]')?.getAttribute('lang') ?? navigator.language).slice(0, 2)
  return { status, message: NO_ANSWER[language] ?? (NO_ANSWER.en as string) }
}
