import type { AnchorHTMLAttributes, ComponentChildren, VNode } from 'preact'
import { useLayoutEffect, useRef } from 'preact/hooks'
import { go } from '../state/view.js'

const FORMATS = {
  date: new Intl.DateTimeFormat(undefined, { dateStyle: 'medium' }),
  time: new Intl.DateTimeFormat(undefined, { dateStyle: 'medium', timeStyle: 'short' }),
}

export type Precision = keyof typeof FORMATS
export type Tone = 'good' | 'warning' | 'bad' | 'neutral'

export interface Parent {
  children?: ComponentChildren
}

type LinkProps = Parent &
  Pick<AnchorHTMLAttributes, 'class' | 'title' | 'aria-current'> & { href: string }

/** Leads to another view without loading the page again. */
export function Link(props: LinkProps): VNode {
  function follow(event: MouseEvent): void {
    if (event.ctrlKey || event.metaKey || event.shiftKey || event.altKey) return
    event.preventDefault()
    go(props.href)
  }
  return <a {...props} onClick={follow} />
}

export function Time({ at, precision = 'time' }: { at: string; precision?: Precision }): VNode {
  const date = new Date(at)
  if (Number.isNaN(date.getTime())) return <>{at}</>
  return (
    <time dateTime={at} title={date.toString()}>
      {FORMATS[precision].format(date)}
    </time>
  )
}

export function Badge({ tone, children }: Parent & { tone: Tone }): VNode {
  return <span class={`badge ${tone}`}>{children}</span>
}

/** A refusal or a warning. It scrolls into view, since in a long dialog it could lie behind the footer. */
export function Problem({ children }: Parent): VNode {
  const element = useRef<HTMLDivElement>(null)
  useLayoutEffect(() => element.current?.scrollIntoView({ block: 'nearest' }), [])
  return (
    <div ref={element} class="problem" role="alert">
      {children}
    </div>
  )
}

export function Nothing(): VNode {
  return <span class="muted">—</span>
}

export function Reason({ text }: { text: unknown }): VNode | null {
  if (typeof text !== 'string' || text === '') return null
  return (
    <p class="reason" title={text}>
      “{text}”
    </p>
  )
}
