// A process that imports this file first gets the last release whenever it asks for fastify-waiter.
import { type ResolveHook, register } from 'node:module'
import { isMainThread } from 'node:worker_threads'
import { RELEASES } from '../scripts/programs.js'

const ENTRY = new URL(`../${RELEASES['1.2'].folder}/dist/index.js`, import.meta.url).href

export const resolve: ResolveHook = (specifier, context, next) =>
  next(specifier === 'fastify-waiter' ? ENTRY : specifier, context)

// Node loads this file again in its thread for hooks, where it must not register itself again.
if (isMainThread) register(import.meta.url)
