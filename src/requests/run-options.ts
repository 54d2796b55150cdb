import type { Check, Duration } from '../base/checks.js'
import {
  checkGroup,
  checkOwner,
  duration,
  flag,
  integer,
  lifetime,
  matching,
  optional,
  orElse,
  refuse,
  shape,
  when,
} from '../base/checks.js'
import { InvalidEmailError } from '../base/errors.js'
import { checkChanges, checkReviewMode, type ReadingChanges } from '../jobs/reading.js'
import type { WantedMail } from '../links/links.js'
import { checkLocale } from '../texts/catalogues.js'
import type { RunInput } from './upload.js'
import { checkUpload } from './upload.js'

export interface RunOptions {
  /** Whose run it is. `reply.waitFor` defaults it to the identified user. Default: nobody's. */
  owner?: string | number
  /** The run's team or tenant. Without `owner`, `reply.waitFor` defaults it to the user's. Default: none. */
  group?: string | number | null
  /** Offer a URL result as a link instead of redirecting to it. Default: false. */
  download?: boolean
  /** Mail a link to the result. It opens with the password, or after sign-in for whoever may see the run. */
  email?: { to: string; unsubscribeUrl?: string } & ({ password: string } | { signIn: true })
  /** How long the result is kept, or `'forever'`. Default: the job's `keep`. */
  keep?: Duration
  /** Join the owner's unfinished run with the same args (`true`) or key. Default: the job's `unique`. */
  unique?: boolean | string
  /** For a day, a request with the same key, job, owner and group gives the same run, ended or not. Default: none. */
  idempotencyKey?: string
  /** Do not start before this has passed. Default: 0. */
  delay?: Duration
  /** 1 to 1000; a lower number starts sooner. Default: 100. */
  priority?: number
  /** The language of the run's page and mail. Default: by Accept-Language. */
  locale?: string
  /** A path on your site that the page leads back to. Default with `waitFor`: the page that asked, if it is on the same origin. */
  returnTo?: string
  /** The file for a job with `input`. */
  input?: RunInput | undefined
  /** For an import: whether a person checks how the file will be read first. Default: the job's `review`, else false. */
  review?: boolean | 'on-doubt'
  /** For an import: settings for reading the file, such as its sheet. What is set here raises no doubt. */
  reading?: ReadingChanges
}

/** Browsers take `//host` and `/\host` for another site, and drop line breaks and tabs first. */
export const LOCAL_PATH = /^\/(?![/\\])\P{Cc}{0,2000}$/u

export const IDEMPOTENCY_KEY = /^.{1,255}$/s

/** `URL` encodes whatever could break out of a mail's header. A header's line has at most 998 characters. */
const checkUnsubscribeUrl: Check<string> = (value, path) => {
  const href = (typeof value === 'string' && URL.parse(value)?.href) || ''
  return /^https?:\S{1,900}$/.test(href) ? href : refuse(path, 'an http(s) URL of up to 900 characters')
}

const checkEmail: Check<WantedMail> = (value, path) => {
  const email = shape<WantedMail>({
    // The address and the password are typed by a user, so `Links.request` checks them and gives messages for a form.
    to: (given) => given,
    password: (given) => given,
    signIn: optional(flag),
    unsubscribeUrl: optional(checkUnsubscribeUrl),
  })(value, path)
  if (email.signIn && email.password !== undefined)
    refuse(path, 'with a `password` or with `signIn`, but not both')
  if (email.signIn || email.password !== undefined) return email
  throw new InvalidEmailError([
    { field: 'password', message: 'Give a `password` of at least 8 characters, or `signIn: true`.' },
  ])
}

export const checkRunOptions = shape({
  owner: optional(checkOwner),
  group: checkGroup,
  download: orElse(flag, false),
  email: optional(checkEmail),
  keep: optional(lifetime),
  unique: optional(
    when<boolean | string>(
      (value) => typeof value === 'boolean' || (typeof value === 'string' && value !== ''),
      'true, false or a key',
    ),
  ),
  idempotencyKey: optional(matching(IDEMPOTENCY_KEY, 'a text of 1 to 255 characters')),
  delay: orElse(duration(), 0),
  priority: orElse(integer(1, 1000), 100),
  locale: optional(checkLocale),
  returnTo: optional(matching(LOCAL_PATH, "a path on this site, such as '/reports'")),
  input: checkUpload,
  review: checkReviewMode,
  reading: optional(checkChanges),
})

export type CheckedRunOptions = ReturnType<typeof checkRunOptions>
