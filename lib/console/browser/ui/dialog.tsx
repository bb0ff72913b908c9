import { type ComponentChildren, render, type VNode } from 'preact'
import type { Parent } from './basics.js'

/** The dialogs with unsaved work, each with its way to ask whether that may go. */
const held = new Map<HTMLDialogElement, () => void>()
/** Those of them that wait out of sight while their user signs in again. */
const setAside = new Set<HTMLDialogElement>()

function remove(dialog: HTMLDialogElement): void {
  render(null, dialog)
  dialog.remove()
}

/** Shows a modal dialog, which the browser closes on Escape, giving the focus back. Following a link in it closes it too. */
export function openDialog(title: string, content: (dialog: HTMLDialogElement) => VNode): void {
  const dialog = document.body.appendChild(document.createElement('dialog'))
  dialog.ariaLabel = title
  dialog.addEventListener('click', ({ target }) => {
    const clicked = target as Element
    if (clicked.closest('[data-closes]')) dialog.close()
    else if (clicked.closest('a')) closeUnlessHeld(dialog)
  })
  dialog.addEventListener('close', () => {
    if (!setAside.has(dialog) && !dialog.open) remove(dialog)
  })
  render(
    <>
      <h2>{title}</h2>
      {content(dialog)}
    </>,
    dialog,
  )
  dialog.showModal()
}

export function holdOpen(dialog: HTMLDialogElement, ask: () => void, until: AbortSignal): void {
  held.set(dialog, ask)
  until.addEventListener('abort', () => held.delete(dialog))
}

function closeUnlessHeld(dialog: HTMLDialogElement): void {
  const ask = held.get(dialog)
  if (ask) ask()
  else dialog.close()
}

export function closeDialogs(): void {
  for (const dialog of document.querySelectorAll('dialog')) if (dialog.open) closeUnlessHeld(dialog)
}

/** Takes the dialogs with unsaved work out of sight, and returns whether there are any. */
export function setUnsavedAside(): boolean {
  for (const dialog of held.keys()) {
    setAside.add(dialog)
    dialog.close()
  }
  return setAside.size > 0
}

/** Shows those dialogs again, or drops them. */
export function settleUnsaved(fate: 'resume' | 'drop'): void {
  for (const dialog of setAside) {
    if (fate === 'resume') dialog.showModal()
    else remove(dialog)
  }
  setAside.clear()
}

interface FormProps extends Parent {
  /** They follow the button that closes the dialog. */
  buttons?: ComponentChildren
  onSubmit?: (form: HTMLFormElement) => unknown
  noValidate?: boolean
}

/** What a dialog holds below its title. */
export function DialogForm({ children, buttons, onSubmit, noValidate }: FormProps): VNode {
  function submit(event: Event): void {
    event.preventDefault()
    onSubmit?.(event.currentTarget as HTMLFormElement)
  }
  return (
    <form onSubmit={submit} noValidate={noValidate}>
      <div class="body">{children}</div>
      {/* A picker that lost the focus would close, and the buttons would move from under the pointer. */}
      <footer onMouseDown={(event) => event.preventDefault()}>
        <button type="button" data-closes autofocus={!onSubmit}>
          {onSubmit ? 'Cancel' : 'Close'}
        </button>
        {buttons}
      </footer>
    </form>
  )
}

/** A dialog that only tells. */
export function tell(title: string, body: ComponentChildren, buttons?: ComponentChildren): void {
  openDialog(title, () => <DialogForm buttons={buttons}>{body}</DialogForm>)
}
