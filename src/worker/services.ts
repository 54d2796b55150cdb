import type { Logger } from '../base/log.js'
import type { Storage } from '../files/storage.js'
import type { HookSettings } from '../hooks/call-hook.js'
import type { Mailer } from '../links/mailer.js'
import type { Connection } from '../redis/connection.js'
import type { Subscriber } from '../redis/subscriber.js'
import type { Runs } from '../runs/runs.js'
import type { RunSettings } from '../runs/settings.js'
import type { Checker } from '../runs/upkeep/checker.js'
import type { Cleanup } from '../runs/upkeep/cleanup.js'
import type { Relocator } from '../runs/upkeep/relocator.js'
import type { Catalogues } from '../texts/catalogues.js'

/** What a worker is given to work with. */
export interface WorkerServices {
  runs: Runs
  redis: Connection
  subscriber: Subscriber
  cleanup: Cleanup
  checker: Checker
  relocator: Relocator
  mailer: Mailer | undefined
  storage: Storage
  catalogues: Catalogues
  settings: RunSettings & HookSettings
  log: Logger
}
