import { csvFile, defineEnumerableJob } from 'fastify-waiter'
import { expect, test } from 'vitest'
import { Tokens } from '../../src/links/token.ts'
import { JSON_ONLY, PASSWORD, SECRET, startApp } from '../support/app.js'
import { useQuickScrypt } from '../support/scrypt.js'

useQuickScrypt()

// Every way to a run's file or data, against every kind of stranger. A way gets through if its answer has the run's secret.

const SECRET_TEXT = 'ann-s-secret'
const job = defineEnumerableJob({
  name: 'a',
  shared: true,
  form: { fields: [{ key: 'text', type: 'text' }] },
  subtitle: ({ text }) => text,
  output: csvFile({ name: 'a.csv', columns: ['text'] }),
  onItemError: 'skip',
  label: (text) => text,
  enumerable: ({ args }) => [args.text, `${args.text}!`],
  forEach: (text, { output }) =>
    text.endsWith('!') ? Promise.reject(new Error('No')) : output.write({ text }),
})

/** The same rules as the default ones, except that an intern may only view. */
const authorize = ({ id, team = null }, { owner, group }, action) =>
  team === group && (id === owner || action === 'view' || (action === 'download' && id !== 'intern'))

test.each([
  ['without groups', {}],
  ['in a group', { groupOf: ({ team }) => team }],
  ['in a group, with authorize', { groupOf: ({ team }) => team, authorize }],
])('no stranger gets through by any way, %s', async (_, options) => {
  const TEAMS = { ann: 'shop', cy: 'shop', intern: 'shop', bob: 'rival', Ann: 'Shop' }
  const { waiter, smtp, get, post, socket } = await startApp({
    jobs: [job],
    withMail: { requireSignIn: false },
    identify({ headers }) {
      const [id, team = TEAMS[id]] = headers['x-user']?.split(' in ') ?? []
      return id && { id, team }
    },
    ...options,
  })
  const whose = (owner) => ({ owner, group: options.groupOf && TEAMS[owner] })
  const as = (user) => (user ? { 'x-user': user } : {})
  const json = async (answer) => (await answer).json()

  /** A run of the owner's, with every kind of token that they can get for it. */
  async function runOf(owner, text) {
    const first = smtp.mails.length
    const email = { to: 'a@example.com', password: `${PASSWORD} ${owner}` }
    const run = await waiter.enqueue(job, { text }, { ...whose(owner), email })
    const link = (await smtp.mail(first)).link.split('/').at(-1)
    await waiter.enqueue(job, { text }, { ...whose(owner), email: { to: email.to, signIn: true } })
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
  await waiter.enqueue(job, { text: 'other' }, whose('Ann'))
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
    // Each user's own run shows that the socket has sent what it has.
    const user = headers['x-user']?.split(' in ')
    if (path === '/waiter' && user && !token)
      await waiter.enqueue(
        job,
        { text: 'other' },
        { owner: user[0], group: options.groupOf && (user[1] ?? TEAMS[user[0]]) },
      )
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
    "group's history": (headers) => read('/waiter/?scope=group', headers),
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

  const VIEWS = ['page', 'card', 'snapshot', "group's history"]
  const LINKS = ['link', 'link with a password', 'file below a link', 'skipped below a link']
  const downloads = [...VIEWS, 'file', 'skipped', 'socket', ...LINKS]
  const ticketOf = async (user) => (await json(get(`${ann.url}/ticket`, as(user)))).ticket
  const colleagues = [
    ['a colleague', 'cy', undefined, downloads],
    // A sign-in link leads an intern to the run's page.
    ['an intern', 'intern', undefined, options.authorize ? [...VIEWS, 'socket', ...LINKS] : downloads],
    [
      "a visitor with an intern's ticket",
      undefined,
      options.groupOf && (await ticketOf('intern')),
      options.authorize ? ['socket'] : ['file', 'skipped', 'socket'],
    ],
    ['a colleague who has left', 'cy in rival', undefined, []],
    ['the owner, who has left', 'ann in rival', undefined, []],
    ['a user without a group', 'nomad', undefined, []],
  ]
  const table = [
    [
      'the owner',
      'ann',
      undefined,
      Object.keys(ways).filter((way) => options.groupOf || way !== "group's history"),
    ],
    ...(options.groupOf ? colleagues : [['someone of the same team', 'cy', undefined, []]]),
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
        'an expired tray ticket': sealer.sealUserTicket({ user: { id: 'ann' } }, Date.now() - 1),
        'a forged ticket': forger.sealGrant(ann.id, soon, 'ticket'),
        'a forged grant': forger.sealGrant(ann.id, soon),
      }).map(([what, token]) => [`${user ?? 'a visitor'} with ${what}`, user, token, []]),
    ),
  ]
  for (const [who, user, token, open] of table)
    expect({ who, open: await openTo(user, token) }).toEqual({ who, open })
})
