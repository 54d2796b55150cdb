import { InvalidArgsError, type Issue } from '../../base/errors.js'
import { MailFormError, type MailProblems } from '../../links/links.js'

/** The mistakes in a form's fields, together with those in its mail, so that the user learns of all at once. */
export class FormError extends InvalidArgsError {
  constructor(
    issues: Issue[],
    readonly problems: MailProblems,
  ) {
    super(issues)
    this.name = 'InvalidArgsError'
  }
}

export function mailProblemsOf(error: unknown): MailProblems {
  return error instanceof FormError || error instanceof MailFormError ? error.problems : {}
}
