// The API says what is wrong with a value in a programmer's words. These are the same faults for staff.
import { capitalized } from '../words.js'

export const LATEST_TIME = '9999-12-31T23:59'

const REWORDINGS: [RegExp, string][] = [
  [/must match the pattern .*/s, 'has a character or a form that is not allowed here.'],
  [/must be an RFC 3339 time.*/s, 'must be a date and a time, in a year of four digits.'],
  [/must be a calendar date.*/s, 'must be a date, in a year of four digits.'],
  [/must not be null/, 'must not be empty'],
  [/must be a whole number that fits 64 bits.*/s, 'must be a whole number of at most 18 digits.'],
  [/must be in the \S+ format/, 'does not have the form that it needs'],
]

/** The API starts a message with the field's name, for which the form has a label. */
export function plainMessage(message: string, name: string, label: string): string {
  const labelled = message.startsWith(`${name} `) ? label + message.slice(name.length) : message
  return capitalized(REWORDINGS.reduce((text, [from, to]) => text.replace(from, to), labelled))
}
