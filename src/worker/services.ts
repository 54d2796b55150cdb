import type { HookContext } from '../hooks/call-hook.js'
import type { Mailer } from '../links/mailer.js'
import type { Subscriber } from '../redis/subscriber.js'
import type { Context } from '../runs/context.js'
import type { RunSettings } from '../runs/settings.js'
import type { Checker } from '../runs/upkeep/checker.js'
import type { Relocator } from '../runs/upkeep/relocator.js'

/** The context, with what only workers need. */
export interface WorkerServices extends Context {
  subscriber: Subscriber
  checker: Checker
  relocator: Relocator
  mailer: Mailer | undefined
  settings: RunSettings & HookContext['settings']
}
