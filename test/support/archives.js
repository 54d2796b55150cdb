import { execFileSync } from 'node:child_process'
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { tempDir } from './temp-dir.js'

const TOOL = { encoding: 'utf8', maxBuffer: 2 ** 28, env: { ...process.env, LC_ALL: 'C.UTF-8' } }

/** Reads a zip with Info-ZIP's unzip, which first checks every entry's sum. */
export function unzip(bytesOrPath) {
  const path = typeof bytesOrPath === 'string' ? bytesOrPath : join(tempDir(), 'archive.zip')
  if (path !== bytesOrPath) writeFileSync(path, bytesOrPath)
  execFileSync('unzip', ['-tqq', path], TOOL)
  return {
    names: execFileSync('unzip', ['-Z1', path], TOOL).trimEnd().split('\n'),
    text: (...names) => execFileSync('unzip', ['-p', path, ...names], TOOL),
  }
}

export function gunzip(input) {
  return execFileSync('gzip', ['-dc'], { ...TOOL, input })
}
