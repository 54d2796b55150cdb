import { resolve } from 'node:path'
import { fileURLToPath } from 'node:url'
import { defineConfig } from 'vitest/config'

const source = (path) => fileURLToPath(new URL(`src/${path}`, import.meta.url))
const LOWEST_BULLMQ = 'test/interop/node_modules/bullmq-lowest'
const withRedis = { globalSetup: 'test/support/global-setup.js' }

export default defineConfig({
  test: {
    projects: [
      {
        extends: true,
        test: {
          name: 'unit',
          include: ['test/**/*.unit.test.js'],
          // The package's own name leads to the source here, so these tests need no build.
          alias: [
            { find: /^fastify-waiter$/, replacement: source('index.ts') },
            { find: /^fastify-waiter\/(import|testing)$/, replacement: source('$1/index.ts') },
          ],
        },
      },
      {
        extends: true,
        test: {
          name: 'main',
          include: ['test/**/*.test.js'],
          exclude: ['test/interop/**', '**/*.unit.test.js', '**/*.stress.test.js'],
          // Loading extra certificates doubles the start-up time of each Node process that a test spawns, and these tests stay on loopback.
          env: { NODE_EXTRA_CA_CERTS: '' },
          ...withRedis,
        },
      },
      { extends: true, test: { name: 'stress', include: ['test/**/*.stress.test.js'], ...withRedis } },
      { extends: true, test: { name: 'interop', include: ['test/interop/*.test.js'], ...withRedis } },
      {
        extends: true,
        test: {
          name: 'bullmq-lowest',
          include: ['test/redis/bullmq-internals.test.js'],
          alias: [{ find: /^bullmq$/, replacement: resolve(LOWEST_BULLMQ, 'dist/cjs/index.js') }],
          env: { LOWEST_BULLMQ },
          ...withRedis,
        },
      },
    ],
    // These only bound a hang: tests wait for states, and none measures time.
    testTimeout: 90_000,
    hookTimeout: 60_000,
    expect: { poll: { timeout: 30_000, interval: 25 } },
    // Most tests wait for other processes, so there are more workers than a small machine has cores.
    maxWorkers: Number(process.env.TEST_WORKERS ?? 3),
    // Files share their process, because loading Fastify and BullMQ for each would take longer than most tests.
    isolate: false,
    // Tests provoke our warnings on purpose, and can still listen for them. The AWS SDK warns that it will drop Node 20.
    execArgv: ['--disable-warning=FastifyWaiterWarning'],
    env: { AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED: 'true' },
    server: { deps: { external: [/\/dist\//] } },
  },
})
