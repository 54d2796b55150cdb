/**
 * When an item throws, all since the last checkpoint is dropped, because the item may have left its rows and
 * the state half done. So that the next attempt cannot lose the same work again, it is forced to checkpoint
 * after 1, 2, 4… items, and on either side of each item that threw.
 *
 * Returns the count of items at which the next such checkpoint is due, for an attempt that began at `start`.
 */
export function nextForcedCheckpoint(start: number, done: number, threwAt: number[]): number {
  if (!threwAt.some((index) => index >= start)) return Infinity
  const doubled = start + 2 ** Math.ceil(Math.log2(done - start + 1))
  return Math.min(doubled, ...threwAt.flatMap((index) => [index, index + 1]).filter((count) => count > done))
}
