/** Makes an element. Strings among its children become text, never markup. */
export function element<Name extends keyof HTMLElementTagNameMap>(
  name: Name,
  attributes: Record<string, string> = {},
  ...children: (Node | string)[]
): HTMLElementTagNameMap[Name] {
  const made = document.createElement(name)
  for (const [attribute, value] of Object.entries(attributes)) made.setAttribute(attribute, value)
  made.append(...children)
  return made
}

/** Leaves a text that is already there alone, so that a screen reader does not repeat it and a selection survives. */
export function setText(target: Element | null, text: string): void {
  if (target && target.textContent !== text) target.textContent = text
}

/** A busy button stays focusable, which a disabled one would not, so the keyboard keeps its place. */
export function setBusy(button: HTMLElement | null, isBusy: boolean): void {
  if (button) button.ariaBusy = button.ariaDisabled = isBusy ? 'true' : null
}

export function sleep(ms: number): Promise<void> {
  return new Promise((resolve) => setTimeout(resolve, ms))
}

/** `HTMLElement` does not exist during server rendering, where the client must still load. */
export const BaseElement: typeof HTMLElement = globalThis.HTMLElement ?? class {}
