import type { ReadingChanges } from '../../jobs/reading.js'
import { isDateColumn, type ReadSettings, type WantedColumn } from '../settings.js'
import { readBoolean } from '../values/cells.js'
import type { Layout } from './layout.js'
import { likelyByName, typeOfText } from './matching.js'

interface ColumnsAsked {
  job: ReadSettings
  changes: ReadingChanges
  hasReviewer: boolean
}

type Places = Record<string, number | undefined>

/** What a column's values are. Whole numbers have no kind, because they may as well be codes. */
function kindOfValues(texts: string[]): string | undefined {
  const kinds = new Set(
    texts.map((text) => {
      const type = typeOfText(text)
      if (type !== 'text') return /^\d+$/.test(text) ? undefined : type
      return /^\S+@\S+$/.test(text) ? 'email' : readBoolean(text) === undefined ? type : 'boolean'
    }),
  )
  if (kinds.has('number')) kinds.delete(undefined)
  return kinds.size === 1 ? [...kinds][0] : undefined
}

function kindWanted(column: WantedColumn): string {
  if (isDateColumn(column)) return 'date'
  return column.type === 'text' && /mail/i.test(`${column.key} ${column.header}`) ? 'email' : column.type
}

/** For each column that no heading names, the one that is likely to be meant: by a similar heading, or as the only one of its kind. */
export function likelyPlaces(layout: Layout, { job, changes }: ColumnsAsked): Places {
  const { headings, samples, places, isHeaderFound } = layout
  const taken = new Set(
    job.columns.flatMap(({ key }) => [...(places[key] ?? []), (changes.columns?.[key]?.at ?? 0) - 1]),
  )
  const free = (): number[] => [...samples.keys()].filter((at) => !taken.has(at))
  const likely: Places = {}
  let unnamed = job.columns.filter(
    ({ key }) => !places[key]?.length && changes.columns?.[key]?.at === undefined,
  )
  for (const column of unnamed) {
    likely[column.key] = likelyByName(
      column,
      headings,
      free().filter((at) => headings[at]),
    )
    taken.add(likely[column.key] ?? -1)
  }
  unnamed = unnamed.filter(({ key, required }) => likely[key] === undefined && (required || !isHeaderFound))
  for (const column of unnamed) {
    const kind = kindWanted(column)
    const fitting = free().filter((at) => kindOfValues(samples[at] ?? []) === kind)
    const rivals = unnamed.filter(
      (other) => kindWanted(other) === kind && (other.required || !column.required),
    )
    if (fitting.length === 1 && rivals.length === 1) likely[column.key] = fitting[0]
  }
  return likely
}

/** Each column's place in a row, from 0: the chosen one, or else the named one, or else, for a reviewer, the likely one. */
export function placeColumns(layout: Layout, asked: ColumnsAsked): Places {
  const likely = asked.hasReviewer ? likelyPlaces(layout, asked) : {}
  const placeOf = (key: string): number | undefined => {
    const chosen = asked.changes.columns?.[key]?.at
    if (chosen !== undefined) return chosen === null ? undefined : chosen - 1
    return layout.places[key]?.[0] ?? likely[key]
  }
  return Object.fromEntries(asked.job.columns.map(({ key }) => [key, placeOf(key)]))
}
