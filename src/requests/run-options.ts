import type { Duration } from '../base/checks.js'
import {
  checkOwner,
  duration,
  flag,
  integer,
  matching,
  optional,
  orElse,
  shape,
  when,
} from '../base/checks.js'
import { checkChanges, checkReviewMode, type ReadingChanges } from '../jobs/reading.js'
import { checkLocale } from '../texts/catalogues.js'
import type { RunInput } from './upload.js'
import { checkUpload } from './upload.js'

export interface RunOptions {
  /** Whose run it is. `reply.waitFor` defaults it to the identified user. Default: nobody's. */
  owner?: string | number
  /** Offer a URL result as a link instead of redirecting to it. Default: false. */
  download?: boolean
  /** Mail a link to the result, which opens with this password. */
  email?: { to: string; password: string }
  /** Join the owner's unfinished run with the same args (`true`) or key. Default: the job's `unique`. */
  unique?: boolean | string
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
  /** For an import: any parts of how the file is to be read, which are then not in doubt. */
  reading?: ReadingChanges
}

/** Browsers take `//host` and `/\host` for another site, and drop line breaks and tabs first. */
export const LOCAL_PATH = /^\/(?![/\\])\P{Cc}{0,2000}$/u

export const checkRunOptions = shape({
  owner: optional(checkOwner),
  download: orElse(flag, false),
  // Their content is the user's input, and is checked as such.
  email: optional(shape({ to: (value): unknown => value, password: (value): unknown => value })),
  unique: optional(
    when<boolean | string>(
      (value) => typeof value === 'boolean' || (typeof value === 'string' && value !== ''),
      'true, false or a key',
    ),
  ),
  delay: orElse(duration(), 0),
  priority: orElse(integer(1, 1000), 100),
  locale: optional(checkLocale),
  returnTo: optional(matching(LOCAL_PATH, "a path on this site, such as '/reports'")),
  input: checkUpload,
  review: checkReviewMode,
  reading: optional(checkChanges),
})

export type CheckedRunOptions = ReturnType<typeof checkRunOptions>
