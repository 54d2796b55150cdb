import { startRedis } from './redis.js'

export default async function setup(project) {
  const redis = await startRedis()
  project.provide('redisUrl', redis.url)
  return () => redis.close()
}
