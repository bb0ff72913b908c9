import { Fragment, type VNode } from 'preact'
import { useLayoutEffect, useState } from 'preact/hooks'
import { ClientError } from '../../../client/errors.js'
import { explain } from '../actions/explain.js'
import type { Outcome } from '../api/documents.js'
import { mentionedBy } from '../api/model.js'
import type { Names } from '../api/names.js'
import { fetchRecord, type Version } from '../api/reads.js'
import { endsSession, hasStatus, pathTo, problemsOf, send } from '../api/request.js'
import type { FormField, ResourceDescription } from '../description.js'
import { useTask } from '../state/loading.js'
import { refresh } from '../state/view.js'
import { Problem } from '../ui/basics.js'
import { DialogForm, openDialog, tell } from '../ui/dialog.js'
import { Field } from '../ui/field.js'
import { UnsavedGuard } from '../ui/unsaved.js'
import { fieldLabel } from '../words.js'
import { Clash, type Side } from './clash.js'
import { type Draft, draftOf, sameDraft, valueFrom } from './drafts.js'
import { Input } from './input.js'
import { plainMessage } from './messages.js'

export interface FormOptions {
  resource: ResourceDescription
  version: Version
  fields: readonly FormField[]
  names: Names
  title: string
  introduction?: string
  button: string
  action: 'update' | 'restore-one'
  /** Called once the dialog has closed. */
  done(outcome: Outcome): unknown
}

type Errors = Partial<Record<string, string[]>>

/** Without a tag an edit could overwrite someone else's, so there is none. */
export function editableFields({ form }: ResourceDescription, { row, etag }: Version): FormField[] {
  return etag ? form.filter(({ name }) => row.meta?.writable?.includes(name)) : []
}

/** The members of a resource object for these edits, and what the browser cannot make a value of. */
function membersOf(
  edits: readonly [FormField, Draft][],
  form: HTMLFormElement,
): { members: object; errors: Errors } {
  const attributes: Record<string, unknown> = {}
  const relationships: Record<string, unknown> = {}
  const errors: Errors = {}
  for (const [field, draft] of edits) {
    try {
      if (field.kind === 'to-one') relationships[field.name] = { data: draft }
      else attributes[field.name] = valueFrom(field, draft as string)
    } catch {
      errors[field.name] = ['This is not valid JSON.']
    }
  }
  // Half a date reads as none, and would clear the field.
  for (const { name, validity } of form.querySelectorAll('input'))
    if (validity.badInput) errors[name] = ['Complete the date, or clear it.']
  return { members: { attributes, relationships }, errors }
}

function labelOf(field: FormField): string {
  return (field.kind === 'attribute' && field.schema.title) || fieldLabel(field)
}

function hintOf(field: FormField): string | undefined {
  if (field.kind === 'to-one') return undefined
  return field.schema.description ?? (field.writeOnly ? 'Leave it empty to keep it.' : undefined)
}

/** What this form had in a field when a colleague's other value for it arrived. */
interface Clashing {
  mine: Draft
  chosen?: Side
}

function Overtaken({ clashes }: { clashes: number }): VNode {
  const next =
    clashes > 0
      ? 'Choose a version of each field that you both changed, and save again.'
      : 'They changed nothing that you did, so the form now has their changes and yours. Check it, and save again.'
  return (
    <Problem>
      Someone else has changed this since you opened it, so nothing was saved. {next}
    </Problem>
  )
}

function Form(props: FormOptions & { dialog: HTMLDialogElement }): VNode {
  const { resource, fields, names, action, dialog } = props
  const [{ row, etag }, setVersion] = useState(props.version)
  const [drafts, setDrafts] = useState<ReadonlyMap<FormField, Draft>>(new Map())
  const [clashes, setClashes] = useState<ReadonlyMap<FormField, Clashing>>(new Map())
  const [errors, setErrors] = useState<Errors>({})
  const [failure, setFailure] = useState<VNode>()
  const [busy, run] = useTask()
  const edits = [...drafts].filter(([field, draft]) => !sameDraft(draft, draftOf(field, row)))
  useLayoutEffect(() => dialog.querySelector<HTMLElement>('[aria-invalid]')?.focus(), [errors])

  async function catchUp(): Promise<void> {
    const newer = await fetchRecord(resource, row.id)
    await names.load(mentionedBy(newer.row))
    const clashing = edits.filter(([field, mine]) => {
      const theirs = draftOf(field, newer.row)
      return !sameDraft(theirs, draftOf(field, row)) && !sameDraft(theirs, mine)
    })
    await names.load(clashing.flatMap(([, mine]) => (typeof mine === 'object' && mine) || []))
    // A field that was changed and changed back must follow the newer version.
    setDrafts(
      (all) => new Map([...all].filter(([field, draft]) => !sameDraft(draft, draftOf(field, row)))),
    )
    setClashes(new Map(clashing.map(([field, mine]) => [field, { mine }])))
    setVersion(newer)
    setFailure(<Overtaken clashes={clashing.length} />)
    refresh()
  }

  async function fail(error: unknown): Promise<void> {
    if (endsSession(error)) return
    if (hasStatus(error, 412) && dialog.open) return catchUp().catch(fail)
    const onFields = error instanceof ClientError && dialog.open ? error.fields : {}
    const placed = fields.flatMap(({ name }) => onFields[name] ?? [])
    const others = problemsOf(error).filter(
      ({ detail, title }) => !placed.includes(detail ?? title ?? ''),
    )
    setErrors(onFields)
    if (others.length === 0) return
    const explanation = await explain(others, { verb: 'change', rows: [row], names })
    if (dialog.open) setFailure(explanation)
    else tell('Could not save', explanation)
  }

  /** Only what was edited is sent, so the rest keeps its exact value. */
  async function submit(form: HTMLFormElement): Promise<void> {
    const undecided = form.querySelector<HTMLElement>('.clash:not(:has(:checked)) input')
    if (undecided) return undecided.focus()
    const { members, errors } = membersOf(edits, form)
    setErrors(errors)
    setFailure(undefined)
    if (Object.keys(errors).length > 0) return
    if (edits.length === 0 && action === 'update') return dialog.close()
    try {
      const path = pathTo(resource.actions[action] ?? '', row.id)
      const body = { data: { type: row.type, id: row.id, ...members } }
      const { meta } = await send(action === 'update' ? 'PATCH' : 'POST', path, {
        body,
        ifMatch: etag,
      })
      dialog.close()
      await props.done(meta)
    } catch (error) {
      await fail(error)
    }
  }

  const edit = (field: FormField, draft: Draft): void =>
    setDrafts((before) => new Map(before).set(field, draft))

  function clashOf(field: FormField, { mine, chosen }: Clashing): VNode {
    const versions = { theirs: draftOf(field, row), mine }
    const textOf = (draft: Draft): string =>
      typeof draft === 'string' ? draft : draft ? names.full(draft) : ''
    function choose(side: Side): void {
      setClashes((before) => new Map(before).set(field, { mine, chosen: side }))
      edit(field, versions[side])
    }
    const texts = { theirs: textOf(versions.theirs), mine: textOf(mine) }
    return (
      <Clash
        name={field.name}
        label={labelOf(field)}
        texts={texts}
        chosen={chosen}
        onChoose={choose}
      />
    )
  }

  function controlOf(field: FormField): VNode {
    const stored = draftOf(field, row)
    const isTheirs = !sameDraft(stored, draftOf(field, props.version.row)) && !clashes.has(field)
    return (
      <Field
        label={labelOf(field)}
        hint={isTheirs ? 'Someone else has changed this.' : hintOf(field)}
        errors={errors[field.name]?.map((error) => plainMessage(error, field.name, labelOf(field)))}
      >
        {(control) => (
          <Input
            {...control}
            field={field}
            stored={stored}
            draft={drafts.has(field) ? (drafts.get(field) as Draft) : stored}
            onEdit={(draft) => edit(field, draft)}
          />
        )}
      </Field>
    )
  }

  const button = (
    <button class="primary" aria-disabled={busy || undefined}>
      {props.button}
    </button>
  )
  return (
    <DialogForm buttons={button} onSubmit={(form) => run(() => submit(form))} noValidate>
      {props.introduction && <p>{props.introduction}</p>}
      {failure}
      {fields.map((field) => {
        const clash = clashes.get(field)
        // The chosen version can be edited further, to take in a part of the other.
        return (
          <Fragment key={field.name}>
            {clash && clashOf(field, clash)}
            {(!clash || clash.chosen) && controlOf(field)}
          </Fragment>
        )
      })}
      {(edits.length > 0 || clashes.size > 0) && <UnsavedGuard dialog={dialog} />}
    </DialogForm>
  )
}

export function openForm(options: FormOptions): void {
  openDialog(options.title, (dialog) => <Form {...options} dialog={dialog} />)
}
