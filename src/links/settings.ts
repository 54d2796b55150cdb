import type { SendMailOptions } from 'nodemailer'
import type { User } from '../jobs/form.js'

/** What `nodemailer.createTransport` returns. */
export interface MailTransport {
  sendMail(mail: SendMailOptions): Promise<unknown>
}

export interface MailOptions<Account extends User = User> {
  /** Such as `'Reports <reports@example.com>'`. */
  from: string
  /** An `smtp://` or `smtps://` URL, or your nodemailer transport, which is never closed here. */
  transport: string | MailTransport
  /** Whether a link may go to this address. `user` is `null` if unknown. Default: to any. */
  allowRecipient?(address: string, user: Account | null): boolean | Promise<boolean>
  /** With `identify`, whether opening a link needs a signed-in user: any user. Default: true. */
  requireSignIn?: boolean
}

export interface MailSettings extends MailOptions {
  publicUrl: string
  /** Whether a link with a password also needs a signed-in user. */
  needsAccount: boolean
}
