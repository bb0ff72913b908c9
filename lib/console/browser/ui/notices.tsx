import type { VNode } from 'preact'
import { type Dispatch, type StateUpdater, useLayoutEffect, useRef, useState } from 'preact/hooks'
import { useTask } from '../state/loading.js'
import { refresh } from '../state/view.js'
import { Icon } from './icon.js'

interface Notice {
  text: string
  undo?: () => unknown
}

let show: Dispatch<StateUpdater<Notice | undefined>> | undefined

/** It stays until it is dismissed or replaced, so nobody has to race for Undo. */
export function notify(text: string, undo?: () => unknown): void {
  show?.({ text, undo })
}

/** Tells of a change, and shows the view as it now is. */
export function report(text: string, undo?: () => unknown): void {
  notify(text, undo)
  refresh()
}

/** For work that has no button left to show that it is busy. */
export async function whileBusy(text: string, work: Promise<void>): Promise<void> {
  const notice = { text }
  show?.(notice)
  await work.finally(() => show?.((shown) => (shown === notice ? undefined : shown)))
}

/** One live region for the whole page, present from the start so that screen readers announce what enters it. */
export function Notices(): VNode {
  const [notice, setNotice] = useState<Notice>()
  const [busy, run] = useTask()
  const undoButton = useRef<HTMLButtonElement>(null)
  useLayoutEffect(() => {
    show = setNotice
    return () => (show = undefined)
  }, [])
  useLayoutEffect(() => undoButton.current?.focus(), [notice])

  const leave = (): void => document.querySelector('main')?.focus({ preventScroll: true })
  function dismiss(): void {
    leave()
    setNotice(undefined)
  }
  // The notice stays until an outcome replaces it, so an Undo that fails can be tried again.
  function undo({ detail: clicks }: MouseEvent): void {
    if (clicks > 1) return
    leave()
    void run(async () => notice?.undo?.())
  }
  return (
    <div class="notices" role="status" aria-label="Result">
      {notice && (
        <div class="notice">
          <p>{notice.text}</p>
          {notice.undo && (
            <button ref={undoButton} class="undo" aria-disabled={busy || undefined} onClick={undo}>
              Undo
            </button>
          )}
          <button aria-label="Dismiss" onClick={dismiss}>
            <Icon name="close" />
          </button>
        </div>
      )}
    </div>
  )
}
