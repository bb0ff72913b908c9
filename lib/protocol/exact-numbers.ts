// JSON and PostgreSQL's jsonb can hold numbers with more digits than a JavaScript number has.
import { randomUUID } from 'node:crypto'
import { failure, pointerTo } from './errors.js'

/** Stands for such a number while it is inside a string. It is random, so that no real text begins with it. */
const MARK = randomUUID()
const MARKED = new RegExp(`"${MARK}([^"]*)"`, 'g')
const STRING_OR_NUMBER = /"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[-+.\de]*/gi
/** A number of at most 15 digits always survives. PostgreSQL is given this pattern too. */
export const MANY_DIGITS = /[0-9][0-9.]{15}/

/** A number that would lose digits as a JavaScript number. */
export class ExactNumber {
  constructor(readonly digits: string) {}

  get rounded(): number {
    return Number(this.digits)
  }

  /** Only `stringifyExactly` makes a number of this again. */
  toJSON(): string {
    return MARK + this.digits
  }
}

const significantDigits = (number: string): string =>
  /[1-9](?:\d*[1-9])?/.exec(number.replace(/e.*|\./gi, ''))?.[0] ?? ''

const losesDigits = (number: string): boolean =>
  significantDigits(number) !== significantDigits(String(Number(number)))

/**
 * The value of valid JSON, with an `ExactNumber` for each number that would lose digits and has the given form.
 * Undefined when there is no such number.
 */
export function parseExactly(text: string, form = /^-?\d/): unknown {
  if (!MANY_DIGITS.test(text)) return undefined
  const marked = text.replace(STRING_OR_NUMBER, (token) =>
    form.test(token) && losesDigits(token) ? `"${MARK}${token}"` : token,
  )
  if (marked.length === text.length) return undefined
  // A loop in place of a reviver, which would run out of stack on a deeply nested value.
  const root: Record<string, unknown> = { value: JSON.parse(marked) }
  const holders = [root]
  for (const holder of holders)
    for (const [key, value] of Object.entries(holder))
      if (typeof value === 'object' && value !== null) holders.push(value as typeof root)
      else if (typeof value === 'string' && value.startsWith(MARK))
        holder[key] = new ExactNumber(value.slice(MARK.length))
  return root.value
}

export function stringifyExactly(value: unknown): string | undefined {
  const text = JSON.stringify(value) as string | undefined
  return text?.includes(MARK) ? text.replace(MARKED, '$1') : text
}

export type JsonPath = readonly (string | number)[]

/** A copy of a JSON value, with each number replaced. */
export function mapNumbers(
  value: unknown,
  replace: (number: number | ExactNumber, path: JsonPath) => unknown,
  path: JsonPath = [],
): unknown {
  if (typeof value === 'number' || value instanceof ExactNumber) return replace(value, path)
  if (typeof value !== 'object' || value === null) return value
  if (Array.isArray(value))
    return value.map((item, index) => mapNumbers(item, replace, [...path, index]))
  if (Object.getPrototypeOf(value) !== Object.prototype) return value
  return Object.fromEntries(
    Object.entries(value).map(([key, member]) => [
      key,
      mapNumbers(member, replace, [...path, key]),
    ]),
  )
}

export function valueAt(root: unknown, path: JsonPath): unknown {
  return path.reduce((value, step) => (value as Record<string, unknown> | null)?.[step], root)
}

/** Gives a value's numbers the digits that `exact` has in the same places. A number that has changed keeps its own. */
export function withDigits(value: unknown, exact: unknown): unknown {
  return mapNumbers(value, (number, path) => {
    const known = valueAt(exact, path)
    return known instanceof ExactNumber && known.rounded === number ? known : number
  })
}

export function tooManyDigits(pointer: string): Error {
  const detail = 'The number has too many digits to be kept exactly. Send it as a string.'
  return failure('invalid-value', detail, { pointer })
}

/** For a body that the host's code gets, which has no stored value to take the digits from. */
export function refuseExactNumbers(body: unknown): void {
  mapNumbers(body, (number, path) => {
    if (number instanceof ExactNumber) throw tooManyDigits(pointerTo(...path))
  })
}
