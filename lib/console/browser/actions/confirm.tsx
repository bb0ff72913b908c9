import type { ComponentChildren, VNode } from 'preact'
import { useLayoutEffect, useState } from 'preact/hooks'
import type { Blocker, Counts } from '../api/documents.js'
import { endsSession, hasStatus, problemsOf } from '../api/request.js'
import { useTask } from '../state/loading.js'
import { refresh } from '../state/view.js'
import { Problem } from '../ui/basics.js'
import { DialogForm, openDialog, tell } from '../ui/dialog.js'
import { Field } from '../ui/field.js'
import { counted, nonZero } from '../words.js'
import { type Attempt, explain } from './explain.js'
import { explainOutdated, Outdated } from './outdated.js'

const MAX_REASON_LENGTH = 500

/** What an action would reach. */
export interface Forecast {
  items: string[]
  /** What it changes besides. */
  effects?: string[]
  staying?: string[]
  blockers?: Blocker[]
  /** Tells apart two sets of rows whose counts are the same. */
  digest?: string
}

export interface Confirmation<Result> extends Attempt {
  title: string
  consequence: string
  button: string
  dangerous: boolean
  needsReason?: boolean
  presentReason?: string
  /** Who can read the reason, or how long it is kept. */
  reasonHint?: string
  /** What has to be typed before an action that cannot be undone. */
  phrase?: string
  /** Further controls, below the reason. `run` gets their values. */
  fields?: ComponentChildren
  /** If it fails or finds a blocker, the action cannot be confirmed. With a `phrase`, it is asked again before the run. */
  preview?: { heading: string; load(): Promise<Forecast> }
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

const REACHES_OTHERS = (
  <Problem>
    What this reaches has changed while the dialog was open, so nothing was done. Check the list,
    and confirm again.
  </Problem>
)

function Confirm<Result>(props: Confirmation<Result> & { dialog: HTMLDialogElement }): VNode {
  const { dialog, preview, phrase, needsReason } = props
  const [failure, setFailure] = useState<VNode>()
  const [typed, setTyped] = useState('')
  const [reach, setReach] = useState<Forecast>()
  const [isRefused, setRefused] = useState(false)
  const [busy, run] = useTask()

  async function fail(error: unknown): Promise<void> {
    if (endsSession(error)) return
    const isOutdated = error instanceof Outdated
    if (isOutdated) setRefused(true)
    const explanation = await (isOutdated
      ? explainOutdated(error)
      : explain(problemsOf(error), props))
    // The dialog can be dismissed while a request is under way, and the failure must still be told.
    if (dialog.open) setFailure(explanation)
    else tell(`Could not ${props.verb}`, explanation)
    // The view is out of date when someone else got there first.
    if (isOutdated || hasStatus(error, 404, 409)) refresh()
  }

  async function show(forecast: Forecast): Promise<void> {
    const { blockers = [] } = forecast
    const problems = blockers.map(({ code, detail, ...meta }) => ({ code, detail, meta }))
    if (problems.length > 0) {
      setRefused(true)
      setFailure(await explain(problems, props))
    }
    setReach(forecast)
  }

  async function loadPreview(): Promise<void> {
    try {
      if (preview) await show(await preview.load())
    } catch (error) {
      setRefused(true)
      if (dialog.open) await fail(error)
      setReach({ items: [] })
    }
  }

  function askAgain(present: Forecast): Promise<void> {
    setTyped('')
    setFailure(REACHES_OTHERS)
    refresh()
    return show(present)
  }

  useLayoutEffect(() => void loadPreview(), [])
  const ready = !isRefused && (!preview || reach) && (!phrase || plain(typed) === plain(phrase))

  async function submit(form: HTMLFormElement): Promise<void> {
    const values = new FormData(form)
    setFailure(undefined)
    try {
      if (preview && phrase) {
        const present = await preview.load()
        if (JSON.stringify(present) !== JSON.stringify(reach)) return await askAgain(present)
      }
      const result = await props.run(String(values.get('reason')).trim() || undefined, values)
      dialog.close()
      await props.done(result)
    } catch (error) {
      const reachesOthers = hasStatus(error, 409) && error.code === 'count-mismatch'
      if (reachesOthers && preview && dialog.open) await preview.load().then(askAgain, fail)
      else await fail(error)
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
        {reach?.effects?.[0] && <Reach heading="Besides that" items={reach.effects} />}
        {reach?.staying?.[0] && <Reach heading="This stays" items={reach.staying} />}
      </div>
      <Field label={needsReason ? 'Reason' : 'Reason (optional)'} hint={props.reasonHint}>
        {(control) => (
          <input
            {...control}
            name="reason"
            defaultValue={props.presentReason}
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
              value={typed}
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
