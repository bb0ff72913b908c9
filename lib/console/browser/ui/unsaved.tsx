import type { VNode } from 'preact'
import { useLayoutEffect, useState } from 'preact/hooks'
import { Problem } from './basics.js'
import { holdOpen } from './dialog.js'

/** While it is in a dialog, whatever would close that asks first. Only the dialog's own buttons do not. */
export function UnsavedGuard({ dialog }: { dialog: HTMLDialogElement }): VNode | null {
  const [isAsking, setAsking] = useState(false)
  useLayoutEffect(() => {
    const ask = (): void => setAsking(true)
    function refuse(event: Event): void {
      event.preventDefault()
      ask()
    }
    // A browser lets a page refuse only the first of two `cancel` events, so the key itself is caught.
    function onKeyDown(event: KeyboardEvent): void {
      if (event.key === 'Escape' && !event.defaultPrevented) refuse(event)
    }
    const listening = new AbortController()
    const { signal } = listening
    addEventListener('keydown', onKeyDown, { signal })
    dialog.addEventListener('cancel', refuse, { signal })
    addEventListener('beforeunload', (event) => event.preventDefault(), { signal })
    holdOpen(dialog, ask, signal)
    return () => listening.abort()
  }, [])

  function keepEditing(): void {
    dialog.querySelector<HTMLElement>('input, textarea, select')?.focus()
    setAsking(false)
  }
  if (!isAsking) return null
  return (
    <Problem>
      <p>Your changes are not saved. Discard them?</p>
      <div class="buttons">
        <button type="button" onClick={keepEditing}>
          Keep editing
        </button>
        <button type="button" class="danger" data-closes>
          Discard
        </button>
      </div>
    </Problem>
  )
}
