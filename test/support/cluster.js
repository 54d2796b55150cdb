import { owned } from './app.js'
import { formCluster } from './cluster-nodes.js'

/** A cluster that is closed when the test ends. */
export const startCluster = (count, config) => formCluster(count, config, owned)
