import { checkGroup } from '../base/checks.js'
import type { User } from '../jobs/form.js'
import type { Run } from '../runs/record/run.js'
import type { Core, RunAction } from './settings.js'

/** Decides what a user may do with a run: by the host's `authorize`, or else by owner and group. */
export class Permissions {
  /** Each user's group, as of the last time that they were identified. */
  readonly #groups = new WeakMap<User, string | undefined>()

  constructor(private readonly core: Core) {}

  /** Asks `groupOf` about a user who has just been identified. */
  async loadGroup(user: User): Promise<void> {
    const { groupOf } = this.core.settings
    if (groupOf) this.setGroup(user, checkGroup(await groupOf(user), 'groupOf(user)'))
  }

  setGroup(user: User, group: string | undefined): void {
    this.#groups.set(user, group)
  }

  groupOf(user: User | null): string | undefined {
    return user ? this.#groups.get(user) : undefined
  }

  /** `user` is `null` only without `identify`, where holding a run's URL is the permission. */
  async allows(user: User | null, run: Run, action: RunAction): Promise<boolean> {
    const { runs, settings } = this.core
    const { owner, group = null } = run
    if (!user) return true
    // A mailed link gives the file to whoever has its password.
    if (action === 'email' && !(await this.allows(user, run, 'download'))) return false
    if (settings.authorize) return settings.authorize(user, { ...runs.snapshotAt(run), owner, group }, action)
    const isMember = group !== null && this.groupOf(user) === group
    if (owner === String(user.id)) return isMember || group === null || !settings.groupOf
    // A deploy that takes `shared` away hides the job's earlier runs too. One that adds it reveals none.
    const isShared = Boolean(run.isShared) && settings.jobs.get(run.job)?.['~internal'].shared !== false
    return isMember && isShared && (action === 'view' || action === 'download')
  }

  /** Those of the actions that the user may not take. Callers name only what they would offer, as `authorize` may be slow. */
  async denied(user: User | null, run: Run, actions: (RunAction | false)[]): Promise<RunAction[]> {
    const asked = [...new Set(actions)].filter((action) => action !== false)
    const isAllowed = await Promise.all(asked.map((action) => this.allows(user, run, action)))
    return asked.filter((_, at) => !isAllowed[at])
  }

  /**
   * Whether the user may have a password link to the run that their request starts or joins. An `authorize` that looks
   * runs up in the host's own table knows nothing of a new run yet. So a new run's mail is refused only if
   * `authorize` allows `'view'` but denies the mail.
   */
  async allowsMail(user: User | null, run: Run, state: 'new' | 'existing'): Promise<boolean> {
    const mayView = this.allows(user, run, 'view')
    if (state === 'existing') return (await mayView) && this.allows(user, run, 'email')
    return !(await mayView.catch(() => false)) || this.allows(user, run, 'email')
  }
}
