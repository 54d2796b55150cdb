import { defineJob, zipFile } from 'fastify-waiter'
import { defineImportJob } from 'fastify-waiter/import'
import { runJob } from 'fastify-waiter/testing'

/** Imports the bytes. `skipped` is the text of the file of skipped rows. */
export async function imported(data, columns, { run, ...more } = {}) {
  const rows = []
  const job = defineImportJob({
    name: 'a',
    columns,
    ...(!more.forBatch && { forEach: (row) => rows.push(row) }),
    ...more,
  })
  const { skipped, progress, warnings } = await runJob(job, {}, { input: { name: 'a.txt', data }, ...run })
  return { rows, skipped: skipped?.text(), progress, warnings }
}

/** The values of one typed column, or the reason for each row that is skipped. */
export async function columnOf(type, texts, more, delimiter = ';') {
  const lines = [['v', 'n'], ...texts.map((text, n) => [`"${text}"`, n])].map((cells) =>
    cells.join(delimiter),
  )
  const { rows } = await imported(lines.join('\n'), [{ key: 'v', type }, 'n'], more)
  return texts.map((_, at) => rows.find(({ n }) => n === String(at))?.v)
}

export async function zipOf(entries) {
  async function perform({ output }) {
    for (const [name, data] of Object.entries(entries)) await output.add(name, data)
  }
  return (await runJob(defineJob({ name: 'a', output: zipFile({ name: 'a.zip' }), perform }))).file.bytes
}

/** A workbook of sheets given as the XML of their rows. Cell style `n + 1` has `formats[n]`. A sheet named 'hidden' is. `parts` replace ours. */
export function workbookOf(
  sheets,
  { texts = [], formats = [], properties = '', afterRows = '', parts } = {},
) {
  const names = Object.keys(sheets)
  const each = (items, xml) => items.map(xml).join('')
  return zipOf({
    'xl/workbook.xml': `<workbook><workbookPr ${properties}/><sheets>${each(names, (name, at) => `<sheet name="${name}" state="${name === 'hidden' ? name : 'visible'}" r:id="r${at}"/>`)}</sheets></workbook>`,
    'xl/_rels/workbook.xml.rels': `<Relationships>${each(names, (_, at) => `<Relationship Id="r${at}" Type="a/worksheet" Target="/xl/s${at}.xml"/>`)}</Relationships>`,
    'xl/sharedStrings.xml': `<sst>${each(texts, (text) => `<si>${text}</si>`)}</sst>`,
    'xl/styles.xml': `<styleSheet><numFmts>${each(formats, (code, at) => `<numFmt numFmtId="${200 + at}" formatCode="${code}"/>`)}</numFmts><cellStyleXfs><xf numFmtId="14"/></cellStyleXfs><cellXfs><xf numFmtId="0"/>${each(formats, (_, at) => `<xf numFmtId="${200 + at}"/>`)}</cellXfs></styleSheet>`,
    ...Object.fromEntries(
      names.map((name, at) => [
        `xl/s${at}.xml`,
        `<x:worksheet><x:sheetData>${sheets[name]}</x:sheetData>${afterRows}</x:worksheet>`,
      ]),
    ),
    ...parts,
  })
}

/** The XML of rows. A number is a number, `null` is an empty cell, and a text that starts with `<` is a cell's XML. */
export function rowsXml(...rows) {
  const cell = (value) => {
    if (value === null) return '<c/>'
    if (typeof value === 'number') return `<c><v>${value}</v></c>`
    return value.startsWith('<') ? value : `<c t="inlineStr"><is><t>${value}</t></is></c>`
  }
  return rows.map((row) => `<row>${row.map(cell).join('')}</row>`).join('')
}
