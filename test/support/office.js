import { execFileSync } from 'node:child_process'
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import { findOffice } from '../../scripts/programs.js'
import { tempDir } from './app.js'

/** Without this, LibreOffice trusts the values that a workbook stores for its formulas. */
const RECALCULATE =
  '<item oor:path="/org.openoffice.Office.Calc/Formula/Load"><prop oor:name="OOXMLRecalcMode"><value>0</value></prop></item>'

/** Has LibreOffice, set to `locale`, open a file and save it as `target`, such as 'xlsx' or 'csv:…' with a filter's options. */
export function convert({ name, bytes }, target, { locale = 'en-US', filter } = {}) {
  const dir = tempDir()
  mkdirSync(join(dir, 'profile/user'), { recursive: true })
  writeFileSync(
    join(dir, 'profile/user/registrymodifications.xcu'),
    `<oor:items xmlns:oor="http://openoffice.org/2001/registry"><item oor:path="/org.openoffice.Setup/L10N"><prop oor:name="ooSetupSystemLocale"><value>${locale}</value></prop></item>${RECALCULATE}</oor:items>`,
  )
  writeFileSync(join(dir, name), bytes)
  const flags = [
    `-env:UserInstallation=${pathToFileURL(join(dir, 'profile'))}`,
    '--headless',
    ...(filter ? [`--infilter=${filter}`] : []),
  ]
  execFileSync(
    findOffice(),
    [...flags, '--convert-to', target, '--outdir', join(dir, 'out'), join(dir, name)],
    { stdio: 'ignore' },
  )
  return readFileSync(join(dir, 'out', name.replace(/\w+$/, target.split(':')[0])))
}
