import { execFileSync, spawn } from 'node:child_process'
import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { createReadStream, statSync, writeFileSync } from 'node:fs'
import { open } from 'node:fs/promises'
import { join } from 'node:path'
import { Readable } from 'node:stream'
import { crc32, inflateRawSync } from 'node:zlib'
import { defineEnumerableJob, zipFile } from 'fastify-waiter'
import { runJob } from 'fastify-waiter/testing'
import { expect, test } from 'vitest'
import { deflateBlock, LAST_BLOCK } from '../../../src/outputs/deflate.ts'
import { centralHeader, endRecords, localHeader } from '../../../src/outputs/zip/headers.ts'
import { unzip } from '../../support/archives.js'
import { fileOf } from '../../support/outputs.js'
import { tempDir } from '../../support/temp-dir.js'

test('a zip takes text, bytes and streams, keeps names inside it, and loses no entry to a name clash', async () => {
  const file = await fileOf(zipFile({ name: 'a.zip' }), (output) =>
    Promise.all([
      output.add('docs/請求書.txt', 'text'),
      output.add('../../etc/x', Buffer.from('bytes')),
      output.add('C:\\a.txt', Readable.from(['str', Buffer.from('eam')])),
      output.add('A.txt', ''),
    ]),
  )
  const zip = unzip(file.bytes)
  expect(zip.names).toEqual(['docs/請求書.txt', 'etc/x', 'a.txt', 'A (2).txt'])
  expect(zip.text()).toBe('textbytesstream')
})

test('every name in a zip can be extracted', async () => {
  const names = [`${'請'.repeat(90)}.pdf`, 'acme', 'acme/a', 'acme/b', 'dir/a', 'dir', './D:/y.txt']
  const file = await fileOf(zipFile({ name: 'a' }), (output) =>
    Promise.all(names.map((name) => output.add(name, 'x'))),
  )
  expect(unzip(file.bytes).names).toEqual([
    `${'請'.repeat(78)}.pdf`,
    'acme',
    'acme (2)/a',
    'acme (2)/b',
    'dir/a',
    'dir (2)',
    'y.txt',
  ])
})

async function* broken() {
  yield 'half'
  throw new Error('The source broke.')
}

test('an entry whose stream breaks is left out if the job handles that, and fails the run if not', async () => {
  const file = await fileOf(zipFile({ name: 'a' }), async (output) => {
    await output.add('a', broken()).catch(() => {})
    await output.add('b', 'whole')
  })
  expect(unzip(file.bytes).names).toEqual(['b'])
  await expect(fileOf(zipFile({ name: 'a' }), (output) => void output.add('a', broken()))).rejects.toThrow(
    'The source broke.',
  )
})

test('an entry that starts past 4 GB is found', async () => {
  const data = Buffer.concat([await deflateBlock(Buffer.from('far')), LAST_BLOCK])
  const sums = { crc: crc32('far'), size: 3, compressedSize: data.length }
  const entry = {
    name: 'a',
    modified: new Date(),
    offset: 5 * 2 ** 30,
    ...sums,
  }
  const body = Buffer.concat([localHeader(entry), data])
  const directory = centralHeader(entry)
  const archive = Buffer.concat([
    body,
    directory,
    endRecords(1, entry.offset + body.length, directory.length),
  ])
  // The gigabytes before it are a hole in the file.
  const path = join(tempDir(), 'sparse.zip')
  const file = await open(path, 'w')
  await file.write(archive, 0, archive.length, entry.offset)
  await file.close()
  expect(unzip(path).text('a')).toBe('far')
})

// It takes minutes and 9 GB of disk.

/** The entries that a reader finds from the front, as one without the directory does. */
function localEntries(bytes) {
  const entries = {}
  for (let at = 0; bytes.readUInt32LE(at) === 0x04034b50; ) {
    const [nameLength, extraLength] = [26, 28].map((field) => bytes.readUInt16LE(at + field))
    const start = at + 30 + nameLength + extraLength
    const name = bytes.toString('utf8', at + 30, at + 30 + nameLength)
    at = start + bytes.readUInt32LE(at + 18)
    entries[name] = inflateRawSync(bytes.subarray(start, at))
  }
  return entries
}

test('two children that end in the other order both get all their bytes in', async () => {
  const file = await fileOf(zipFile({ name: 'a' }), (output) => {
    const quick = spawn('echo', ['quick'])
    const slow = spawn('cat')
    quick.on('exit', () => setImmediate(() => slow.stdin.end('slow\n')))
    return Promise.all([output.add('slow', slow.stdout), output.add('quick', quick.stdout)])
  })
  expect(unzip(file.bytes).text()).toBe('slow\nquick\n')
})

test('a failed entry leaves no trace, however large, and a large one is whole after resuming', async () => {
  const noise = randomBytes(9_000_000)
  async function* large(fails) {
    yield noise
    if (fails) throw new Error('It broke.')
  }
  const sources = [
    broken,
    () => large(true),
    () => createReadStream('/no/such/file'),
    () => large(false),
    () => Readable.from(['last']),
  ]
  const job = defineEnumerableJob({
    name: 'a',
    onItemError: 'skip',
    output: zipFile({ name: 'a' }),
    enumerable: ({ args, cursor = -1 }) => [0, 1, 2, 3, 4].slice(cursor + 1, args.count),
    cursor: (n) => n,
    forEach: (n, { output }) => output.add(`${n}`, sources[n]()),
  })
  const { bytes } = (await runJob(job, { count: 5 }, { interruptEvery: 2 })).file
  const entries = localEntries(bytes)
  expect([Object.keys(entries), entries[3].equals(noise), unzip(bytes).names]).toEqual([
    ['3', '4'],
    true,
    ['3', '4'],
  ])
  expect(bytes.length).toBeLessThan(9_100_000)
  // With every item skipped, it is the end record alone.
  expect((await runJob(job, { count: 3 })).file.bytes.toString('hex')).toBe('504b0506'.padEnd(44, '0'))
})

test('names that Windows or macOS could not keep are mended, and stay recognisable', async () => {
  const names = {
    'Q: notes.txt': 'Q_ notes.txt',
    '2026-07-01T12:00:00.csv': '2026-07-01T12_00_00.csv',
    'why?<a>|"b"*.txt': 'why__a___b__.txt',
    'Acme Inc./nul.txt': 'Acme Inc_/nul_.txt',
    'console.log': 'console.log',
    'é.txt': 'é.txt',
    'e\u0301.txt': 'e\u0301 (2).txt',
  }
  const file = await fileOf(zipFile({ name: 'a' }), (output) =>
    Promise.all(Object.keys(names).map((name) => output.add(name, ''))),
  )
  expect(unzip(file.bytes).names).toEqual(Object.values(names))
})

test('an entry is extracted with the moment at which it was written, in any time zone', async () => {
  const before = Date.now()
  const cwd = tempDir()
  writeFileSync(
    join(cwd, 'a.zip'),
    (await fileOf(zipFile({ name: 'a' }), (output) => output.add('a', 'b'))).bytes,
  )
  execFileSync('unzip', ['-q', 'a.zip'], { cwd, env: { ...process.env, TZ: 'XXX+11:30' } })
  const { mtimeMs } = statSync(join(cwd, 'a'))
  expect([mtimeMs > before - 1000, mtimeMs <= Date.now()]).toEqual([true, true])
})

test('a name with a dot in its midst stays as it is, and a cut one can exist on Windows', async () => {
  const kept = ['Acme Inc. International Holdings/a.pdf', 'backup.2026-07-01T12-00-00-000Z', 'St. Gallen']
  const file = await fileOf(zipFile({ name: 'a' }), async (output) => {
    for (const name of [...kept, 'St. Gallen', `${'a'.repeat(239)} b`]) await output.add(name, 'x')
  })
  expect(unzip(file.bytes).names).toEqual([...kept, 'St. Gallen (2)', `${'a'.repeat(239)}_`])
})

test('an empty entry that ends in a slash is a folder', async () => {
  const file = await fileOf(zipFile({ name: 'a' }), async (output) => {
    for (const name of ['photos/', 'photos/a.jpg', 'photos/', 'empty/', 'empty']) await output.add(name, '')
  })
  expect(unzip(file.bytes).names).toEqual(['photos/', 'photos/a.jpg', 'empty/', 'empty (2)'])
  const dir = tempDir()
  writeFileSync(join(dir, 'a.zip'), file.bytes)
  execFileSync('unzip', ['-q', 'a.zip'], { cwd: dir })
  expect(statSync(join(dir, 'empty')).mode.toString(8)).toBe('40755')
})

test('a stream whose bytes are gone is refused, and one that had none is an empty entry', async () => {
  const afterItsEnd = (...words) =>
    fileOf(zipFile({ name: 'a' }), async (output) => {
      const child = spawn('printf', words)
      await once(child, 'close')
      await output.add('a', child.stdout)
    })
  await expect(afterItsEnd('lost')).rejects.toThrow('as soon as you spawn it')
  expect(unzip((await afterItsEnd('')).bytes).names).toEqual(['a'])
})
