import { csvFile, defineEnumerableJob } from 'fastify-waiter'
import { expect, test } from 'vitest'
import { Tokens } from '../../src/links/token.ts'
import { JSON_ONLY, PASSWORD, SECRET, startApp } from '../support/app.js'

// Every way to a run's file or data, against every kind of stranger. A way gets through if its answer has the run's secret.

const SECRET_TEXT = 'ann-s-secret'
const job = defineEnumerableJob({
  name: 'a',
  form: { fields: [{ key: 'text', type: 'text' }] },
  subtitle: ({ text }) => text,
  output: csvFile({ name: 'a.csv', columns: ['text'] }),
  onItemError: 'skip',
  label: (text) => text,
  enumerable: ({ args }) => [args.text, `${args.text}!`],
  forEach: (text, { output }) =>
    text.endsWith('!') ? Promise.reject(new Error('No')) : output.write({ text }),
})

test('no stranger gets through by any way', async () => {
  const { waiter, smtp, get, post, socket } = await startApp({
    jobs: [job],
    withMail: { requireSignIn: false },
    identify: ({ headers }) => headers['x-user'] && { id: headers['x-user'] },
  })
  const as = (user) => (user ? { 'x-user': user } : {})
  const json = async (answer) => (await answer).json()

  /** A run of the owner's, with every kind of token that they can get for it. */
  async function runOf(owner, text) {
    const first = smtp.mails.length
    const email = { to: 'a@example.com', password: `${PASSWORD} ${owner}` }
    const run = await waiter.enqueue(job, { text }, { owner, email })
    const link = (await smtp.mail(first)).link.split('/').at(-1)
    await waiter.enqueue(job, { text }, { owner, email: { to: email.to, signIn: true } })
    const tokens = {
      link,
      signIn: (await smtp.mail(first + 1)).link.split('/').at(-1),
      grant: (await post(`/waiter/links/${link}`, email)).headers.get('location').split('/').at(-2),
      ticket: (await json(get(`${run.url}/ticket`, as(owner)))).ticket,
      trayTicket: (await json(get('/waiter/ticket', as(owner)))).ticket,
    }
    return { ...run, tokens }
  }
  const ann = await runOf('ann', SECRET_TEXT)
  const bob = await runOf('bob', 'other')
  await waiter.enqueue(job, { text: 'other' }, { owner: 'Ann' })
  const sealer = new Tokens([SECRET])
  const forger = new Tokens(['another-secret-0123456789abcdef0123'])
  const soon = Date.now() + 60_000

  async function read(path, headers, fields) {
    const answer = await (fields ? post(path, fields, headers) : get(path, headers))
    const next = answer.headers.get('location')
    return next ? read(next, headers) : answer.text()
  }
  async function listen(path, headers, token) {
    const { opened, messages } = socket(path, { headers, protocols: token && ['waiter', `ticket.${token}`] })
    if ((await opened) !== 101) return ''
    await expect.poll(() => messages.length).toBeGreaterThan(0)
    return JSON.stringify(messages)
  }
  const withTicket = (token) => (token ? `?ticket=${token}` : '')
  const ways = {
    page: (headers) => read(ann.url, headers),
    card: (headers) => read(`${ann.url}?fragment=inline`, headers),
    snapshot: (headers) => read(ann.url, { ...headers, ...JSON_ONLY }),
    'mail form': (headers) => read(`${ann.url}/email`, headers),
    'question before deleting': (headers) => read(`${ann.url}/delete`, headers),
    'form again': (headers) => read(`/waiter/jobs/a/again/${ann.id}`, headers),
    history: (headers) => read('/waiter/', headers),
    tray: (headers) => read('/waiter/tray', headers),
    file: (headers, token) => read(`${ann.url}/file${withTicket(token)}`, headers),
    skipped: (headers, token) => read(`${ann.url}/skipped${withTicket(token)}`, headers),
    socket: (headers, token) => listen(ann.url, headers, token),
    'tray socket': (headers, token) => listen('/waiter', headers, token),
    link: (headers, token = ann.tokens.signIn) => read(`/waiter/links/${token}`, headers),
    'link with a password': (headers, token = ann.tokens.signIn) =>
      read(`/waiter/links/${token}`, headers, { password: `${PASSWORD} bob` }),
    'file below a link': (headers, token = ann.tokens.signIn) => read(`/waiter/links/${token}/file`, headers),
    'skipped below a link': (headers, token = ann.tokens.signIn) =>
      read(`/waiter/links/${token}/skipped`, headers),
  }
  async function openTo(user, token) {
    const open = []
    for (const [name, way] of Object.entries(ways))
      if ((await way(as(user), token)).includes(SECRET_TEXT)) open.push(name)
    return open
  }

  const table = [
    ['the owner', 'ann', undefined, Object.keys(ways)],
    ["a visitor with the run's ticket", undefined, ann.tokens.ticket, ['file', 'skipped', 'socket']],
    ["a visitor with the tray's ticket", undefined, ann.tokens.trayTicket, ['tray socket']],
    [
      'a visitor with the grant',
      undefined,
      ann.tokens.grant,
      ['link', 'file below a link', 'skipped below a link'],
    ],
    ['a visitor', undefined, undefined, []],
    ['another account', 'bob', undefined, []],
    ['an account with a similar name', 'Ann', undefined, []],
    ...Object.entries(bob.tokens).map(([kind, token]) => [
      `another account with its own ${kind}`,
      'bob',
      token,
      [],
    ]),
    ...[undefined, 'bob'].flatMap((user) =>
      Object.entries({
        'the mailed link': ann.tokens.link,
        'the sign-in link': ann.tokens.signIn,
        'an expired ticket': sealer.sealGrant(ann.id, Date.now() - 1, 'ticket'),
        'an expired grant': sealer.sealGrant(ann.id, Date.now() - 1),
        'an expired tray ticket': sealer.sealUserTicket({ id: 'ann' }, Date.now() - 1),
        'a forged ticket': forger.sealGrant(ann.id, soon, 'ticket'),
        'a forged grant': forger.sealGrant(ann.id, soon),
      }).map(([what, token]) => [`${user ?? 'a visitor'} with ${what}`, user, token, []]),
    ),
  ]
  for (const [who, user, token, open] of table)
    expect({ who, open: await openTo(user, token) }).toEqual({ who, open })
})
