import type { AddressInfo } from 'node:net'
import { type ParsedMail, simpleParser } from 'mailparser'
import { SMTPServer } from 'smtp-server'

export interface Inbox {
  url: string
  /** Newest first. */
  mails: ParsedMail[]
  close(): Promise<void>
}

/** An SMTP server on loopback that keeps the last mails in memory and delivers none. */
export async function startInbox(): Promise<Inbox> {
  const mails: ParsedMail[] = []
  const server = new SMTPServer({
    disabledCommands: ['STARTTLS', 'AUTH'],
    disableReverseLookup: true,
    closeTimeout: 200,
    onData(stream, _, done) {
      simpleParser(stream).then((mail) => {
        mails.unshift(mail)
        mails.splice(50)
        done()
      }, done)
    },
  })
  server.on('error', (error) => console.error('The inbox:', error.message))
  await new Promise<void>((resolve) => server.listen(0, '127.0.0.1', resolve))
  const { port } = server.server.address() as AddressInfo
  return {
    url: `smtp://127.0.0.1:${port}`,
    mails,
    close: () => new Promise((resolve) => server.close(resolve)),
  }
}
