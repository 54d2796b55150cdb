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
