import type { SendMailOptions } from 'nodemailer'

/** A signed-in user, as `identify` gives it. Further fields reach `authorize` and `allowRecipient`. */
export interface User {
  id: string | number
  /** Prefills the mail form. */
  email?: string | null
}

/** What `nodemailer.createTransport` returns. */
export interface MailTransport {
  sendMail(mail: SendMailOptions): Promise<unknown>
}

export interface MailOptions {
  /** Such as `'Reports <reports@example.com>'`. */
  from: string
  /** An `smtp://` or `smtps://` URL, or your nodemailer transport, which is never closed here. */
  transport: string | MailTransport
  /** Whether a link may go to this address. `user` is `null` if unknown. Default: to any. */
  allowRecipient?(address: string, user: User | null): boolean | Promise<boolean>
  /** With `identify`, whether opening a link needs a signed-in user: any user. Default: true. */
  requireSignIn?: boolean
}

export interface MailSettings extends MailOptions {
  publicUrl: string
}
