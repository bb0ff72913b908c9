import type { InputHTMLAttributes, VNode } from 'preact'
import type { Identifier } from '../api/documents.js'
import type { FormField } from '../description.js'
import { Picker } from '../records/picker.js'
import { type Choices, type ControlProps, Select } from '../ui/field.js'
import { type AttributeField, type Draft, optionsOf, textOf } from './drafts.js'
import { LATEST_TIME } from './messages.js'

const ONE_LINE = 255

interface InputProps extends ControlProps {
  field: FormField
  /** What the record has now. */
  stored: Draft
  draft: Draft
  onEdit(draft: Draft): void
}

function choicesOf(field: AttributeField, options: unknown[], stored: string): Choices {
  const label = (item: unknown): string =>
    typeof item === 'boolean' ? (item ? 'Yes' : 'No') : textOf(field, item)
  const choices = options.map((item) => [textOf(field, item), label(item)] as const)
  const isOffered = stored === '' || choices.some(([value]) => value === stored)
  return [
    ...(field.nullable || stored === '' ? [['', '—'] as const] : []),
    ...(isOffered ? [] : [[stored, stored] as const]),
    ...choices,
  ]
}

/** An `input` drops line breaks, so a value that has one needs a `textarea` whatever its schema says. */
function takesLines({ value, schema, writeOnly }: AttributeField, stored: string): boolean {
  if (value !== 'text') return value === 'json'
  const isShort = writeOnly || schema.format !== undefined || Number(schema.maxLength) <= ONE_LINE
  return !isShort || stored.includes('\n')
}

function inputKind({ name, value, schema, writeOnly }: AttributeField): object {
  if (value === 'instant') return { type: 'datetime-local', step: 1, max: `${LATEST_TIME}:59` }
  if (value === 'date') return { type: 'date', max: LATEST_TIME.slice(0, 10) }
  if (schema.format === 'password' || (writeOnly && /password|secret/i.test(name)))
    return { type: 'password', autocomplete: 'new-password' }
  const modes: Record<string, InputHTMLAttributes['inputMode']> = { email: 'email', uri: 'url' }
  return { inputMode: modes[schema.format ?? ''], autocomplete: 'off' }
}

/** The control that suits a field's schema. */
export function Input({ field, stored, draft, onEdit, ...control }: InputProps): VNode {
  if (field.kind === 'to-one') {
    const value = draft as Identifier | null
    return (
      <Picker {...control} types={field.types} value={value} onPick={onEdit} placeholder="Search" />
    )
  }
  const [value, options] = [draft as string, optionsOf(field)]
  if (options) {
    const choices = choicesOf(field, options, stored as string)
    return <Select {...control} choices={choices} value={value} onChoose={onEdit} />
  }
  const onInput = ({ currentTarget }: Event): void =>
    onEdit((currentTarget as HTMLInputElement).value)
  const shared = { ...control, name: field.name, value, onInput }
  if (takesLines(field, stored as string))
    return <textarea {...shared} class={field.value} rows={5} />
  return <input {...shared} {...inputKind(field)} />
}
