import type { Logger } from '../base/log.js'
import type { Clock } from '../base/timing.js'
import type { Storage } from '../files/storage.js'
import type { Connection } from '../redis/connection.js'
import type { Catalogues } from '../texts/catalogues.js'
import type { Control } from './control.js'
import type { Runs } from './runs.js'
import type { RunSettings } from './settings.js'
import type { Cleanup } from './upkeep/cleanup.js'

/** What all parts of one waiter share. There is one such object, to which the workers and the routes add what only they need. */
export interface Context {
  settings: RunSettings
  clock: Clock
  log: Logger
  redis: Connection
  storage: Storage
  catalogues: Catalogues
  runs: Runs
  control: Control
  cleanup: Cleanup
}
