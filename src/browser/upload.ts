/** The file's field of a form. It takes a dropped file, and shows how far the upload has come. */
export class Upload {
  readonly #field: HTMLInputElement
  readonly #meter: HTMLElement

  constructor(
    private readonly form: HTMLFormElement,
    button: HTMLElement,
    signal: AbortSignal,
  ) {
    this.#field = form.querySelector('[type=file]') as HTMLInputElement
    this.#meter = form.querySelector('.waiter-meter') as HTMLElement
    const onDrag = (event: DragEvent): void => {
      if (!event.dataTransfer?.types.includes('Files')) return
      event.preventDefault()
      form.toggleAttribute('data-dragging', event.type === 'dragover')
      const [file] = event.dataTransfer.files
      if (event.type !== 'drop' || !file || button.ariaDisabled) return
      const one = new DataTransfer()
      one.items.add(file)
      this.#field.files = one.files
      this.#show(this.#ownProblem())
    }
    // Anywhere on the page, because a near miss would have the browser leave it for the file.
    for (const name of ['dragover', 'dragleave', 'drop'] as const) addEventListener(name, onDrag, { signal })
    this.#field.addEventListener('change', () => button.ariaDisabled || this.#show(this.#ownProblem()))
  }

  /** A file that is missing or too large is not sent. The other fields still are, so that their mistakes are shown too. */
  leaveOutRefused(data: FormData): void {
    this.#show(this.#ownProblem())
    if (this.#ownProblem()) data.delete(this.#field.name)
    else this.showProgress(0)
  }

  /** Says at the field why the form was refused, unless `text` is empty and the file is fine. Returns whether it did. */
  showRefusal(status: number, text?: string): boolean {
    const { tooLarge = '', broken = '' } = this.form.dataset
    const problem = this.#ownProblem() || (text ?? (status === 413 ? tooLarge : broken))
    this.#show(problem)
    return problem !== ''
  }

  showProgress(share: number): void {
    if (this.#ownProblem()) return
    const locale = this.form.closest('[lang]')?.getAttribute('lang') ?? 'en'
    const percent = (Math.floor(share * 100) / 100).toLocaleString(locale, { style: 'percent' })
    this.#meter.hidden = false
    this.#meter.querySelector('progress')?.setAttribute('value', String(share * 100))
    this.#meter.querySelector('p')?.replaceChildren(`${this.form.dataset.uploading} ${percent}`)
  }

  hideProgress(): void {
    this.#meter.hidden = true
  }

  #ownProblem(): string {
    const { maxBytes, tooLarge = '', missing = '' } = this.form.dataset
    const file = this.#field.files?.[0]
    return !file ? missing : file.size > Number(maxBytes) ? tooLarge : ''
  }

  #show(problem: string): void {
    this.form.querySelector('.waiter-drop .waiter-problem')?.replaceChildren(problem)
    this.#field.ariaInvalid = problem ? 'true' : null
  }
}
