import { useLayoutEffect, useRef, useState } from 'preact/hooks'
import { revision } from './view.js'

export interface Loading<Value> {
  /** While it is busy, these are of the load before. */
  value?: Value
  error?: unknown
  busy: boolean
}

/** Loads at once, and again whenever `key` changes, which by default is with the view. */
export function useLoad<Value>(
  load: (signal: AbortSignal) => Promise<Value>,
  key: unknown = revision(),
): Loading<Value> {
  const [result, setResult] = useState<{ key: unknown; value?: Value; error?: unknown }>()
  useLayoutEffect(() => {
    const controller = new AbortController()
    const { signal } = controller
    load(signal).then(
      (value) => signal.aborted || setResult({ key, value }),
      (error: unknown) => signal.aborted || setResult({ key, error }),
    )
    return () => controller.abort()
  }, [key])
  return { value: result?.value, error: result?.error, busy: !result || result.key !== key }
}

export interface Part<Item, Cursor> {
  items: Item[]
  next?: Cursor | null
}

/** A list that grows by `more`, which is there while it has more. It starts afresh with the view. */
export function useGrowing<Item, Cursor>(
  load: (cursor: Cursor | undefined, signal: AbortSignal) => Promise<Part<Item, Cursor>>,
): Loading<Item[]> & { more?: () => void } {
  const [asked, ask] = useState<Part<Item, Cursor> & { revision: number }>()
  const before = asked?.revision === revision() ? asked : undefined
  const { value, error, busy } = useLoad(async (signal) => {
    const { items, next } = await load(before?.next ?? undefined, signal)
    return { items: [...(before?.items ?? []), ...items], next }
  }, before ?? revision())
  const more = (): void => void (value && !busy && ask({ ...value, revision: revision() }))
  return { value: value?.items, error, busy, more: value?.next ? more : undefined }
}

/** Runs one task at a time, so that a second click or Enter sends nothing. */
export function useTask(): [busy: boolean, run: (task: () => Promise<unknown>) => Promise<void>] {
  const [busy, setBusy] = useState(false)
  // The state changes only with the next rendering, which a second event may precede.
  const isRunning = useRef(false)
  async function run(task: () => Promise<unknown>): Promise<void> {
    if (isRunning.current) return
    setBusy((isRunning.current = true))
    await task().finally(() => setBusy((isRunning.current = false)))
  }
  return [busy, run]
}
