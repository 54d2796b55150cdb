// What every format of table must do. Each is read back by a reader that is not ours, and compared as text.
import { parse } from 'csv-parse/sync'
import fc from 'fast-check'
import { csvFile, defineEnumerableJob, xlsxFile } from 'fastify-waiter'
import { runJob } from 'fastify-waiter/testing'
import pg from 'pg'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { sheetsOf, tableOf } from '../../support/outputs.js'

function shown(cell) {
  if (!(cell instanceof Date)) return String(cell ?? '')
  return cell
    .toISOString()
    .replace('T', ' ')
    .replace(/(\.000)?Z/, '')
}

const FORMATS = {
  csv: [
    (options) => csvFile({ escapeFormulas: false, ...options }),
    (file) => parse(file.text(), { relax_column_count: true, record_delimiter: '\r\n' }),
  ],
  xlsx: [xlsxFile, async (file) => (await sheetsOf(file.bytes)).Sheet1.map((row) => row.map(shown))],
}

describe.each(Object.keys(FORMATS))('as %s', (format) => {
  const [make, read] = FORMATS[format]
  const through = async (rows, options, interruptEvery) =>
    read(await tableOf(make({ name: 'a', ...options }), rows, interruptEvery))
  const cellOf = async (value, column, options) =>
    (await through([{ v: value, end: 1 }], { columns: [{ key: 'v', ...column }, 'end'], ...options }))[1][0]
  const day = (text) => (format === 'csv' ? text : `${text} 00:00:00`)

  class Model {
    #fields = { id: 1, password: 'secret' }
    insides = this.#fields
    get id() {
      return this.#fields.id
    }
    toJSON() {
      return { id: this.id }
    }
  }

  test("a model's toJSON decides its columns, and given columns read its getters", async () => {
    expect(await through([new Model()])).toEqual([['id'], ['1']])
    expect(await through([new Model()], { columns: ['id'] })).toEqual([['id'], ['1']])
    expect(await through([new Map([['id', 2]])])).toEqual([['id'], ['2']])
    expect(await cellOf(new Model())).toBe('{"id":1}')
  })

  test('a column that only toJSON has is found, and a row with no keys needs columns', async () => {
    expect(await through([{ toJSON: () => ({ count: 3 }) }], { columns: ['count'] })).toEqual([
      ['count'],
      ['3'],
    ])
    const partial = { id: 1, toJSON: () => expect.unreachable() }
    expect((await through([partial], { columns: ['note', 'id'] }))[1]).toEqual(['', '1'])
    expect((await through([{ size: 0 }, new Set([1])])).flat()).toEqual(['size', '0', '1'])
    await expect(through([new Set([1])])).rejects.toThrow('A Set has no keys')
  })

  test('a row that is an array gets its worked-out cells too', async () => {
    const columns = ['a', 'b', { header: 'Sum', value: ([a, b]) => a + b }]
    expect((await through([[1, 2]], { columns }))[1]).toEqual(['1', '2', '3'])
  })

  test('a date may be a midnight in a zone of its own, or without end', async () => {
    for (const value of ['2026-07-01T00:00:00.000+02:00', '2026-07-01T00:00:00+09:00[Asia/Tokyo]'])
      expect(await cellOf(value, { type: 'date' })).toBe(day('2026-07-01'))
    expect([
      await cellOf(Infinity, { type: 'date' }),
      await cellOf('-infinity', { type: 'datetime' }),
    ]).toEqual(['Infinity', '-infinity'])
  })

  test('a dotted key is a path unless the row has it, and a column may work its value out', async () => {
    const columns = ['a.b', 'c.0.d', { header: 'Twice', value: ({ n }) => n * 2 }, { key: 'n' }]
    const rows = [
      { a: { b: 'path' }, c: [{ d: 'deep' }], n: 1 },
      { 'a.b': 'key', a: { b: 'no' }, c: null, n: 2 },
    ]
    expect(await through(rows, { columns })).toEqual([
      ['a.b', 'c.0.d', 'Twice', 'n'],
      ['path', 'deep', '2', '1'],
      ['key', '', '4', '2'],
    ])
  })

  test.each([
    [{ id: 2n, big: 2n ** 64n, nan: Number.NaN }, '{"id":2,"big":"18446744073709551616","nan":"NaN"}'],
    [new Map([['a', new Set([1])]]), '{"a":[1]}'],
    [new Map([[{ id: 1 }, 2]]), '[[{"id":1},2]]'],
    [[new Date(0), Buffer.from('in')], '["1970-01-01T00:00:00.000Z","in"]'],
    [Buffer.from('text'), 'text'],
    [Buffer.from('0xff'), '0x30786666'],
    [new Uint8Array([0, 255]), '0x00ff'],
    [new Float32Array([1.5]), '[1.5]'],
    [{ _bsontype: 'Decimal128', toString: () => '1.25', toJSON: () => ({ $numberDecimal: '1.25' }) }, '1.25'],
    [new URL('https://example.com/'), 'https://example.com/'],
    [new RangeError('No'), 'RangeError: No'],
    [/a/g, '/a/g'],
    [Buffer.from('hi').toJSON(), 'hi'],
    [pg.types.getTypeParser(1186)('00:00:00'), '{}'],
    [new Date(Number.NaN), 'Invalid Date'],
    [-Infinity, '-Infinity'],
    [1234567890123456789n, '1234567890123456789'],
    ['01234', '01234'],
  ])('%o comes out as %s', async (value, text) => {
    expect(await cellOf(value)).toBe(text)
  })

  const circle = new Map()
  circle.set('self', circle)
  test.each([
    [Promise.resolve(), undefined, 'must be awaited'],
    [{ deep: [Promise.resolve()] }, undefined, 'must be awaited'],
    [() => {}, undefined, 'a function'],
    [new WeakMap(), undefined, 'a WeakMap'],
    [circle, undefined, 'circular'],
    ['12 kg', 'number', 'not a number'],
    ['2026-02-30', 'date', 'not a date'],
    [1_700_000_000, 'datetime', 'not a datetime'],
    ['maybe', 'boolean', 'not a boolean'],
  ])(
    'a value that cannot be written fails, naming the row and the column (%#)',
    async (value, type, reason) => {
      const rows = [{ v: null }, { v: null }, { v: value }]
      await expect(through(rows, { columns: [{ key: 'v', type }] }, 2)).rejects.toThrow(
        new RegExp(`^Row 3, column "v" cannot be written: .*${reason}`),
      )
    },
  )

  test('a row that fails leaves nothing, so it can be skipped', async () => {
    const job = defineEnumerableJob({
      name: 'a',
      onItemError: 'skip',
      output: make({ name: 'a', columns: ['a', { key: 'b', type: 'number' }] }),
      enumerable: () => [
        ['x', 1],
        ['y', 'no'],
        ['z', 3],
      ],
      forEach: (row, { output }) => output.write(row),
    })
    expect(await read((await runJob(job)).file)).toEqual([
      ['a', 'b'],
      ['x', '1'],
      ['z', '3'],
    ])
  })

  test.each(['Europe/Berlin', 'America/Los_Angeles', 'Pacific/Kiritimati'])(
    "on a server in %s, a DATE is its day whether it comes as pg's, as Prisma's or as text",
    async (zone) => {
      vi.stubEnv('TZ', zone)
      onTestFinished(() => vi.unstubAllEnvs())
      expect(new Date(2026, 6, 1).getTimezoneOffset()).not.toBe(0)
      for (const value of [
        new Date(2026, 6, 1),
        new Date('2026-07-01'),
        '2026-07-01',
        new Date(2026, 6, 1).toJSON(),
      ])
        for (const timeZone of [undefined, 'America/New_York'])
          expect(await cellOf(value, { type: 'date' }, { timeZone })).toBe(day('2026-07-01'))
    },
  )

  test('times are shown in timeZone, on either side of a change of the clocks; one without an offset stays as it is', async () => {
    const times = [
      new Date('2026-03-29T00:59:59Z'),
      '2026-03-29T01:00:00Z',
      '2026-07-01 12:00:00-04',
      '2026-07-01 12:00',
      { toDate: () => new Date(0) },
    ]
    const rows = await through(
      times.map((time) => [time]),
      { columns: [{ key: 'at', type: 'datetime' }], timeZone: 'Europe/Berlin' },
    )
    expect(rows.flat()).toEqual([
      'at',
      '2026-03-29 01:59:59',
      '2026-03-29 03:00:00',
      '2026-07-01 18:00:00',
      '2026-07-01 12:00:00',
      '1970-01-01 01:00:00',
    ])
    expect(await cellOf(new Date('2026-07-01T23:30Z'), { type: 'date' }, { timeZone: 'Asia/Tokyo' })).toBe(
      day('2026-07-02'),
    )
  })

  test("booleans are taken as MySQL, SQLite and PostgreSQL's text give them", async () => {
    const rows = [1, 0n, 't', 'FALSE', Buffer.from([1])].map((value) => [value])
    expect((await through(rows, { columns: [{ key: 'a', type: 'boolean' }] })).join(' ')).toBe(
      'a true false true false true',
    )
  })

  test('every kind of value comes back, whole and resumed', async () => {
    const unit = fc.oneof(
      fc.constantFrom(...'a ,;"\'<>&=_\n\r\t\0\x0b\x7f\ufffeé😀', '_x0041_', '_x005F_', '\r\n', ']]>'),
      fc.string({ unit: 'grapheme', maxLength: 1 }),
    )
    const moment = fc.date({ min: new Date('1850-01-01'), max: new Date('2200-01-01'), noInvalidDate: true })
    const row = fc.record({
      text: fc.string({ unit }),
      double: fc.double().filter((n) => !Object.is(n, -0)),
      integer: fc.bigInt({ min: -(10n ** 20n), max: 10n ** 20n }),
      decimal: fc.integer().map((cents) => String(cents / 100)),
      flag: fc.boolean(),
      day: moment.map((date) => date.toJSON().slice(0, 10)),
      at: moment,
      nothing: fc.constantFrom(null, undefined),
      end: fc.constant(1),
    })
    const types = { decimal: 'number', day: 'date', at: 'datetime' }
    await fc.assert(
      fc.asyncProperty(
        fc.array(row, { minLength: 1, maxLength: 12 }),
        fc.option(fc.integer({ min: 1, max: 5 }), { nil: undefined }),
        async (rows, interruptEvery) => {
          const keys = Object.keys(rows[0])
          const expected = rows.map((one) =>
            keys.map((key) => (key === 'day' && one.day >= '1900-03' ? day(one.day) : shown(one[key]))),
          )
          expect(
            await through(rows, { columns: keys.map((key) => ({ key, type: types[key] })) }, interruptEvery),
          ).toEqual([keys, ...expected])
        },
      ),
      { seed: 13, numRuns: 100 },
    )
  })

  test.each([
    [{ timeZone: 'Berlin' }, 'a time zone'],
    [{ columns: [{ header: 'No key' }] }, 'columns[0].key'],
    [{ columns: [{ key: 'a', format: '0.00 EUR' }] }, 'words in quotes'],
    [{ columns: [{ key: 'a', format: '"open' }] }, 'number formats'],
    ...['[Orange]0', '0.00 [kg]', '0.00_', '0.00E+', '0\uffff'].map((format) => [
      { columns: [{ key: 'a', format }] },
      'number formats',
    ]),
  ])('%j is refused', (options, message) => {
    expect(() => make({ name: 'a', ...options })).toThrow(message)
  })
})
