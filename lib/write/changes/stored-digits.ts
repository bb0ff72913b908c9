// A JSON value may hold numbers with more digits than a JavaScript number. An edit of it must not round them.
import type { Attribute } from '../../model/model.js'
import { failure, pointerTo } from '../../protocol/errors.js'
import {
  ExactNumber,
  type JsonPath,
  mapNumbers,
  tooManyDigits,
  valueAt,
} from '../../protocol/exact-numbers.js'
import { pointerOf } from './input.js'

/** The different numbers of a value that round to each JavaScript number. */
function numbersByRounded(value: unknown): Map<number, Map<string, number | ExactNumber>> {
  const found = new Map<number, Map<string, number | ExactNumber>>()
  mapNumbers(value, (number) => {
    const isExact = number instanceof ExactNumber
    const rounded = isExact ? number.rounded : number
    const alike = found.get(rounded) ?? new Map<string, number | ExactNumber>()
    found.set(rounded, alike.set(isExact ? number.digits : String(number), number))
  })
  return found
}

/** Whether the items on the way are where they were, as far as the lengths of their lists can tell. */
function keepsPlace(sent: unknown, shown: unknown, path: JsonPath): boolean {
  const lengthAt = (root: unknown, depth: number): unknown =>
    valueAt(root, [...path.slice(0, depth), 'length'])
  return path.every(
    (step, depth) => typeof step === 'string' || lengthAt(sent, depth) === lengthAt(shown, depth),
  )
}

/**
 * The sent value with the stored digits, whether the client sent them whole or rounded, as JavaScript does.
 * A long number that is not stored is refused, since the host's code would get it rounded.
 */
export function withStoredDigits(attribute: Attribute, sent: unknown, shown: unknown): unknown {
  const stored = numbersByRounded(shown)
  return mapNumbers(sent, (number, path) => {
    const pointer = (): string => pointerOf(attribute) + pointerTo(...path)
    if (number instanceof ExactNumber) {
      if (!stored.get(number.rounded)?.has(number.digits)) throw tooManyDigits(pointer())
      return number
    }
    const alike = [...(stored.get(number)?.values() ?? [])]
    if (alike.length <= 1) return alike[0] ?? number
    const inPlace = valueAt(shown, path)
    const isOneOfThem = inPlace instanceof ExactNumber && inPlace.rounded === number
    if (isOneOfThem && keepsPlace(sent, shown, path)) return inPlace
    if (alike.includes(number)) return number
    throw failure(
      'invalid-value',
      'The number could be any of several stored ones that round to it. Send all of its digits.',
      { pointer: pointer() },
    )
  })
}

const exactByValue = new WeakMap<object, unknown>()

/** The value as validators and the entity get it. `exactOf` finds the digits again. */
export function rounded(exact: unknown): unknown {
  let isRounded = false
  const value = mapNumbers(exact, (number) => {
    isRounded ||= number instanceof ExactNumber
    return number instanceof ExactNumber ? number.rounded : number
  })
  if (isRounded && typeof value === 'object') exactByValue.set(value as object, exact)
  return value
}

export function exactOf(value: unknown): unknown {
  return typeof value === 'object' && value !== null ? exactByValue.get(value) : undefined
}

/** Lets `exactOf` find the digits of a value in the copy that was decoded from it. */
export function passOnDigits(value: unknown, decoded: unknown): unknown {
  const exact = exactOf(value)
  if (exact !== undefined && typeof decoded === 'object' && decoded !== null)
    exactByValue.set(decoded, exact)
  return decoded
}
