const READ = {
  string: (key) => ['GET', key],
  hash: (key) => ['HGETALL', key],
  list: (key) => ['LRANGE', key, 0, -1],
  set: (key) => ['SMEMBERS', key],
  zset: (key) => ['ZRANGE', key, 0, -1],
  stream: (key) => ['XRANGE', key, '-', '+'],
  none: (key) => ['EXISTS', key],
}

async function entriesOf(redis, pattern) {
  const entries = []
  for (const key of await redis.keys(pattern))
    entries.push([key, await redis.call(...READ[await redis.type(key)](key))])
  return entries
}

/** Every key that matches, with everything in it, as text. */
export async function dump(redis, pattern) {
  return JSON.stringify(await entriesOf(redis, pattern))
}

/** The keys that have the marker in their name or anywhere in their value. */
export async function keysHolding(redis, marker, pattern = '*') {
  const entries = await entriesOf(redis, pattern)
  return entries.filter((entry) => JSON.stringify(entry).includes(marker)).map(([key]) => key)
}
