import { type Check, isObject, optional, refuse, shape, text } from '../../../base/checks.js'
import type { FileName } from '../../output.js'
import { tableChecks } from '../columns.js'
import { SHEET_COLUMNS } from './row-xml.js'
import type { SheetSettings } from './sheet.js'
import { tabName, withoutCase } from './workbook-xml.js'

/** The number of sheets is limited because each one buffers a megabyte or two while it is being written. */
const MOST_SHEETS = 255
/** Excel allows a workbook between 200 and 250 number formats, depending on its language version. */
const MOST_FORMATS = 200

export interface XlsxSettings {
  name: FileName<unknown>
  timeZone: string | undefined
  sheets: SheetSettings[]
}

const checkSheets: Check<SheetSettings[]> = (value, path) => {
  const entries = isObject(value) ? Object.entries(value) : []
  if (entries.length === 0 || entries.length > MOST_SHEETS)
    refuse(path, `an object of 1 to ${MOST_SHEETS} sheets, such as { Orders: { columns } }`)
  if (new Set(entries.map(([name]) => withoutCase(tabName(name)))).size < entries.length)
    refuse(
      path,
      'named so that the names differ in their first 31 characters, and by more than case and signs',
    )
  return entries.map(([name, sheet]) => ({
    name,
    ...shape({ columns: tableChecks.columns })(sheet, `${path}.${name}`),
  }))
}

export const checkXlsxOptions: Check<XlsxSettings> = (value, path) => {
  const {
    name,
    timeZone,
    columns,
    sheet,
    sheets: several,
  } = shape({ ...tableChecks, sheet: optional(text), sheets: optional(checkSheets) })(value, path)
  if (several && (columns || sheet))
    refuse(`${path}.sheets`, 'given in place of `columns` and `sheet`, not beside them')
  const sheets = several ?? [{ name: sheet ?? 'Sheet1', columns }]
  const lists = sheets.map((one) => one.columns ?? [])
  if (lists.some(({ length }) => length > SHEET_COLUMNS))
    refuse(`${path}.columns`, `at most ${SHEET_COLUMNS} for a sheet, which is Excel's limit`)
  if (new Set(lists.flat().flatMap(({ format }) => format ?? [])).size > MOST_FORMATS)
    refuse(`${path}.columns`, `of at most ${MOST_FORMATS} different formats, which is Excel's limit`)
  return { name, timeZone, sheets }
}
