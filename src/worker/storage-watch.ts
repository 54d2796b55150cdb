import type { Worker } from 'bullmq'
import { isMounted } from '../files/storage.js'
import { CLEANUP_QUEUE } from '../runs/queueing/queues.js'
import type { WorkerServices } from './services.js'

/** Pauses the BullMQ workers that need the storage for as long as its folder is unmounted, so that their runs wait. */
export class StorageWatch {
  /** The queues that need the storage. */
  readonly queues: string[]
  #wasMounted = true

  constructor(
    private readonly services: WorkerServices,
    private readonly workers: Worker[],
  ) {
    const jobs = [...services.settings.jobs.values()].map((job) => job['~internal'])
    this.queues = [CLEANUP_QUEUE, ...jobs.filter((job) => job.writesFiles).map((job) => job.queue)]
  }

  /** Resolves to whether the storage is there. */
  readonly check = async (): Promise<boolean> => {
    const { storage, log } = this.services
    const mounted = await isMounted(storage)
    if (mounted === this.#wasMounted) return mounted
    this.#wasMounted = mounted
    if (mounted) log.info({}, 'The storage folder is back')
    else
      log.error(
        {},
        'The storage folder is gone, so runs with files wait. Mount it again, or restart this worker',
      )
    for (const worker of this.workers.filter(({ name }) => this.queues.includes(name))) {
      if (mounted) worker.resume()
      else void worker.pause(true)
    }
    return mounted
  }
}
