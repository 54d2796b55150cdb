/** `averageOrder` and `average_order` become "Average order". Any other key is data, and stays as it is. */
export function toLabel(key: string): string {
  if (!/^[a-z]+(?:[A-Z][a-z]+|_[a-z]+)*$/.test(key)) return key
  const words = key.replace(/_|(?=[A-Z])/g, ' ').toLowerCase()
  return words.charAt(0).toUpperCase() + words.slice(1)
}
