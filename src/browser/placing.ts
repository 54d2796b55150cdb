const CONTROLS = 'a[href], button, input, select, textarea, summary, [tabindex="0"], [role="button"]'
const GAP = 8

type Box = Pick<DOMRect, 'left' | 'right' | 'top' | 'bottom'>

function overlap(one: Box, other: Box): boolean {
  return one.left < other.right && other.left < one.right && one.top < other.bottom && other.top < one.bottom
}

/** Where the page's controls are, apart from those inside `own`. */
function controlsOutside(own: Element): DOMRect[] {
  return [...document.querySelectorAll(CONTROLS)]
    .filter((control) => !own.contains(control) && control.checkVisibility())
    .map((control) => control.getBoundingClientRect())
}

export function coversControl(cover: Element, own: Element): boolean {
  const box = cover.getBoundingClientRect()
  return controlsOutside(own).some((control) => overlap(box, control))
}

/** Moves a floating element from its corner towards the middle, as far as it takes to cover none of the page's controls. */
export function keepClear(floating: HTMLElement): void {
  floating.style.translate = ''
  const { left, right, top, bottom } = floating.getBoundingClientRect()
  const controls = controlsOutside(floating)
  const step = top > innerHeight / 2 ? -GAP : GAP
  for (let by = 0; top + by >= 0 && bottom + by <= innerHeight; by += step) {
    if (controls.some((control) => overlap({ left, right, top: top + by, bottom: bottom + by }, control)))
      continue
    floating.style.translate = by ? `0 ${by}px` : ''
    return
  }
}

/** Puts an open popover above or below its anchor, whichever has more room, and keeps it on the screen. */
export function placeBeside(popover: HTMLElement, anchor: Element): void {
  const { left, right, top, bottom } = anchor.getBoundingClientRect()
  const { clientWidth } = document.documentElement
  const isBelow = top < innerHeight / 2
  const wanted = left < clientWidth / 2 ? left : right - popover.offsetWidth
  Object.assign(popover.style, {
    left: `${Math.max(GAP, Math.min(wanted, clientWidth - popover.offsetWidth - GAP))}px`,
    top: isBelow ? `${bottom + GAP}px` : 'auto',
    bottom: isBelow ? 'auto' : `${innerHeight - top + GAP}px`,
    maxHeight: `${(isBelow ? innerHeight - bottom : top) - 2 * GAP}px`,
  })
}
