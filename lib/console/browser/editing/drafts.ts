// Between a record's values and what its form's controls hold.
import type { Identifier, Row } from '../api/documents.js'
import { targetOf } from '../api/model.js'
import type { FormField } from '../description.js'

export type AttributeField = Extract<FormField, { kind: 'attribute' }>

/** An attribute's text, or a to-one's target. */
export type Draft = string | Identifier | null

/** As `datetime-local` takes it: in the browser's zone, to the second. */
export function localTime(instant: string): string {
  const date = new Date(instant)
  if (Number.isNaN(date.getTime())) return ''
  return new Date(date.getTime() - date.getTimezoneOffset() * 60_000).toISOString().slice(0, 19)
}

export function textOf(field: AttributeField, value: unknown): string {
  if (value == null) return ''
  if (field.value === 'json') return JSON.stringify(value, null, 2)
  return field.value === 'instant' ? localTime(String(value)) : String(value)
}

export function draftOf(field: FormField, row: Row): Draft {
  if (field.kind === 'to-one') return targetOf(row, field.name) ?? null
  return textOf(field, row.attributes?.[field.name])
}

export function sameDraft(one: Draft, other: Draft): boolean {
  return JSON.stringify(one) === JSON.stringify(other)
}

/** The values to pick from, where there are only a few. */
export function optionsOf({ value, schema }: AttributeField): unknown[] | undefined {
  return (
    schema.enum?.filter((item) => item !== null) ??
    (value === 'boolean' ? [true, false] : undefined)
  )
}

/** Text that is no value of the field's type goes as it is, and the API says what is wrong. Only broken JSON throws. */
export function valueFrom(field: AttributeField, text: string): unknown {
  if (text === '') return field.value === 'text' && !field.nullable ? '' : null
  const option = optionsOf(field)?.find((item) => textOf(field, item) === text)
  if (option !== undefined) return option
  switch (field.value) {
    case 'text':
      return text
    case 'json':
      return JSON.parse(text)
    case 'instant':
      return new Date(text).toJSON() ?? text
    case 'integer':
    case 'number':
      return text.trim() !== '' && Number.isFinite(Number(text)) ? Number(text) : text
    default:
      return text.trim()
  }
}
