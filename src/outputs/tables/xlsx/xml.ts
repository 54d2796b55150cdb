export const XML = '<?xml version="1.0" encoding="UTF-8" standalone="yes"?>\n'
export const SCHEMAS = 'http://schemas.openxmlformats.org'
export const MAIN: string = `xmlns="${SCHEMAS}/spreadsheetml/2006/main"`
export const RELATIONS: string = `${SCHEMAS}/officeDocument/2006/relationships`
export const RELATIONS_START: string = `${XML}<Relationships xmlns="${SCHEMAS}/package/2006/relationships">`
export const RELATIONS_END = '</Relationships>'

export const ENTITIES: Record<string, string> = { '&': '&amp;', '<': '&lt;', '>': '&gt;', '"': '&quot;' }

export function escapeXml(text: string): string {
  return text.replace(/[&<>"]/g, (sign) => ENTITIES[sign] as string)
}

const letters: string[] = []

/** 0 is A, and 26 is AA. */
export function columnName(index: number): string {
  letters[index] ??=
    (index < 26 ? '' : columnName(Math.floor(index / 26) - 1)) + String.fromCharCode(65 + (index % 26))
  return letters[index]
}
