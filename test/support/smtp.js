import { simpleParser } from 'mailparser'
import { SMTPServer } from 'smtp-server'
import { freePort } from './ports.js'
import { eventually } from './wait.js'

/** A real SMTP server on loopback. `refuse(mail)` may return an SMTP code to answer with. With `login`, it demands that over STARTTLS. */
export async function startSmtp(login) {
  const port = await freePort()
  let server
  const smtp = {
    url: `smtp://127.0.0.1:${port}`,
    mails: [],
    offered: [],
    refuse: () => undefined,
    mail: (index = 0) => eventually(() => smtp.mails[index], 'a mail'),
    async start() {
      server = new SMTPServer({
        disabledCommands: login ? [] : ['STARTTLS', 'AUTH'],
        onAuth: ({ username, password }, _, done) =>
          username === login.user && password === login.password
            ? done(null, { user: username })
            : done(new Error('Wrong login')),
        disableReverseLookup: true,
        closeTimeout: 50,
        async onData(stream, session, done) {
          // A sender that is killed half-way leaves a mail that never ends.
          const mail = await simpleParser(stream).catch((error) => void done(error))
          if (!mail) return
          mail.recipients = session.envelope.rcptTo.map(({ address }) => address)
          Object.assign(mail, { isSecure: session.secure, user: session.user })
          mail.link = /http\S+/.exec(mail.text)?.[0]
          smtp.offered.push(mail)
          const responseCode = smtp.refuse(mail)
          if (responseCode) return done(Object.assign(new Error('Refused'), { responseCode }))
          smtp.mails.push(mail)
          done()
        },
      })
      server.on('error', () => {})
      await new Promise((resolve) => server.listen(port, '127.0.0.1', resolve))
    },
    stop: () => new Promise((resolve) => server.close(resolve)),
  }
  await smtp.start()
  return smtp
}
