export { type RunJobOptions, type RunJobResult, runJob } from './run-job.js'
export { storageContract } from './storage-contract.js'
