const READ = {
  string: (key) => ['GET', key],
  hash: (key) => ['HGETALL', key],
  list: (key) => ['LRANGE', key, 0, -1],
  set: (key) => ['SMEMBERS', key],
  zset: (key) => ['ZRANGE', key, 0, -1],
  stream: (key) => ['XRANGE', key, '-', '+'],
  none: (key) => ['EXISTS', key],
}

/** The keys that have the marker in their name or anywhere in their value. */
export async function keysHolding(redis, marker, pattern = '*') {
  const found = []
  for (const key of await redis.keys(pattern)) {
    const value = await redis.call(...READ[await redis.type(key)](key))
    if (JSON.stringify([key, value]).includes(marker)) found.push(key)
  }
  return found
}
