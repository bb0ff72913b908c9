import { stringifyExactly } from '../../protocol/exact-numbers.js'

/** Text that is JSON already. */
export type Json = string

// eslint-disable-next-line no-control-regex -- these are what JSON escapes
const NEEDS_ESCAPE = /["\\\0-\x1f\ud800-\udfff]/

/** What `JSON.stringify` gives, faster for the plain text that most values are. */
export function toJson(value: unknown): Json {
  if (typeof value === 'string' && !NEEDS_ESCAPE.test(value)) return `"${value}"`
  return (typeof value === 'object' ? stringifyExactly(value) : JSON.stringify(value)) ?? 'null'
}

/** The text as it stands inside a JSON string. */
export function escaped(text: string): string {
  return NEEDS_ESCAPE.test(text) ? JSON.stringify(text).slice(1, -1) : text
}

/** Adds a member to those of an object or an array. */
export function append(members: Json, member: Json): Json {
  return members === '' ? member : `${members},${member}`
}
