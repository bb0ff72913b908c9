import type { ButtonHTMLAttributes, VNode } from 'preact'
import { useRef } from 'preact/hooks'
import { useTask } from '../state/loading.js'
import type { Parent } from './basics.js'

interface ActionButtonProps
  extends Parent, Pick<ButtonHTMLAttributes, 'class' | 'aria-label' | 'type'> {
  action(): unknown
}

/** Acts once however it is clicked, and shows that it is busy. It is not `disabled` then, which would drop the keyboard's focus. */
export function ActionButton({ action, ...props }: ActionButtonProps): VNode {
  const [busy, run] = useTask()
  const wasUsed = useRef(false)
  function onClick({ detail: clicks, currentTarget }: MouseEvent): void {
    // By the second click of a double click, another row may have moved under the pointer.
    if (clicks > 1) return
    // It has acted, and its row is being loaded anew.
    if (wasUsed.current && (currentTarget as Element).closest('[aria-busy=true]')) return
    wasUsed.current = true
    void run(async () => action())
  }
  return <button {...props} aria-disabled={busy || undefined} onClick={onClick} />
}
