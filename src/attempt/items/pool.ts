/** The items under way when `concurrency` is above 1. */
export class Pool {
  size = 0
  #failure: { error: unknown } | undefined
  #wake: (() => void) | undefined

  constructor(private readonly onFailure: () => void) {}

  get hasFailed(): boolean {
    return this.#failure !== undefined
  }

  add(item: Promise<void>): void {
    this.size++
    item
      .catch((error: unknown) => {
        this.#failure ??= { error }
        this.onFailure()
      })
      .then(() => {
        this.size--
        this.#wake?.()
      })
  }

  /** Waits until at most `size` items are under way. After a failure it waits for all, then throws. */
  async shrinkTo(size: number): Promise<void> {
    while (this.size > (this.#failure ? 0 : size)) {
      await new Promise<void>((resolve) => {
        this.#wake = resolve
      })
    }
    if (this.#failure) throw this.#failure.error
  }
}
