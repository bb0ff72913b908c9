import type { ComponentChildren, VNode } from 'preact'
import { useState } from 'preact/hooks'
import type { Blocker, Counts } from '../api/documents.js'
import { endsSession, hasStatus, problemsOf } from '../api/request.js'
import { useLoad, useTask } from '../state/loading.js'
import { refresh } from '../state/view.js'
import { DialogForm, openDialog, tell } from '../ui/dialog.js'
import { Field } from '../ui/field.js'
import { counted, nonZero } from '../words.js'
import { type Attempt, explain } from './explain.js'

const MAX_REASON_LENGTH = 500

export interface Confirmation<Result> extends Attempt {
  title: string
  consequence: string
  button: string
  dangerous: boolean
  needsReason?: boolean
  /** Who can read the reason, or how long it is kept. */
  reasonHint?: string
  /** What has to be typed before an action that cannot be undone. */
  phrase?: string
  /** Further controls, below the reason. `run` gets their values. */
  fields?: ComponentChildren
  /** What the action would reach. If it fails or finds a blocker, the action cannot be confirmed. */
  preview?: {
    heading: string
    load(): Promise<{ items: string[]; staying?: string[]; blockers?: Blocker[] }>
  }
  run(reason: string | undefined, values: FormData): Promise<Result>
  /** Called once the dialog has closed. */
  done(result: Result): unknown
}

export function countItems(counts: Counts | undefined): string[] {
  return nonZero(counts).map(([type, count]) => counted(type, count))
}

function Reach({ heading, items }: { heading: string; items: string[] }): VNode {
  return (
    <div class="counts">
      <h3>{heading}</h3>
      <ul>
        {items.map((item) => (
          <li>{item}</li>
        ))}
      </ul>
    </div>
  )
}

const plain = (text: string): string => text.trim().replace(/\s+/g, ' ').toLowerCase()

function Confirm<Result>(props: Confirmation<Result> & { dialog: HTMLDialogElement }): VNode {
  const { dialog, preview, phrase, needsReason } = props
  const [failure, setFailure] = useState<VNode>()
  const [typed, setTyped] = useState('')
  const [busy, run] = useTask()

  async function fail(error: unknown): Promise<void> {
    if (endsSession(error)) return
    const explanation = await explain(problemsOf(error), props)
    // The dialog can be dismissed while a request is under way, and the failure must still be told.
    if (dialog.open) setFailure(explanation)
    else tell(`Could not ${props.verb}`, explanation)
    // The view is out of date when someone else got there first.
    if (hasStatus(error, 404, 409)) refresh()
  }

  const reach = useLoad(async () => {
    try {
      const { items = [], staying, blockers = [] } = (await preview?.load()) ?? {}
      const problems = blockers.map(({ code, detail, ...meta }) => ({ code, detail, meta }))
      if (problems.length > 0) setFailure(await explain(problems, props))
      return { items, staying, possible: problems.length === 0 }
    } catch (error) {
      if (dialog.open) await fail(error)
      return { items: [], staying: [], possible: false }
    }
  }, null).value
  const ready = (!preview || reach?.possible) && (!phrase || plain(typed) === plain(phrase))

  async function submit(form: HTMLFormElement): Promise<void> {
    const values = new FormData(form)
    setFailure(undefined)
    try {
      const result = await props.run(String(values.get('reason')).trim() || undefined, values)
      dialog.close()
      await props.done(result)
    } catch (error) {
      await fail(error)
    }
  }

  // While it is busy the button is not `disabled`, which would drop the keyboard's focus.
  const button = (
    <button
      class={props.dangerous ? 'primary danger' : 'primary'}
      disabled={!ready}
      aria-disabled={busy || undefined}
    >
      {props.button}
    </button>
  )
  return (
    <DialogForm buttons={button} onSubmit={(form) => ready && run(() => submit(form))}>
      <p>{props.consequence}</p>
      <div aria-live="polite">
        {preview && !reach && <p class="counts muted">Counting…</p>}
        {preview && reach?.items[0] && <Reach heading={preview.heading} items={reach.items} />}
        {reach?.staying?.[0] && <Reach heading="This stays" items={reach.staying} />}
      </div>
      <Field label={needsReason ? 'Reason' : 'Reason (optional)'} hint={props.reasonHint}>
        {(control) => (
          <input
            {...control}
            name="reason"
            maxLength={MAX_REASON_LENGTH}
            required={needsReason}
            pattern={needsReason ? '.*\\S.*' : undefined}
            autofocus
            autocomplete="off"
          />
        )}
      </Field>
      {props.fields}
      {phrase && (
        <Field label={`To confirm, type “${phrase}”`}>
          {(control) => (
            <input
              {...control}
              autocomplete="off"
              autocapitalize="none"
              onInput={({ currentTarget }) => setTyped(currentTarget.value)}
            />
          )}
        </Field>
      )}
      {failure}
    </DialogForm>
  )
}

/** Asks before an action, runs it, and keeps the dialog open with an explanation when it fails. */
export function confirm<Result>(confirmation: Confirmation<Result>): void {
  openDialog(confirmation.title, (dialog) => <Confirm {...confirmation} dialog={dialog} />)
}
