// A JSON value may hold numbers with more digits than a JavaScript number. An edit of it must not round them.
import type { EntityProperty } from '@mikro-orm/core'
import { membersOf } from '../../model/values/serializers.js'
import type { Attribute } from '../../model/model.js'
import { failure, pointerTo } from '../../protocol/errors.js'
import {
  ExactNumber,
  type JsonPath,
  mapNumbers,
  tooManyDigits,
} from '../../protocol/exact-numbers.js'
import { pointerOf } from './input.js'

export function valueAt(root: unknown, path: JsonPath): unknown {
  return path.reduce((value, step) => (value as Record<string, unknown> | null)?.[step], root)
}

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

/** Whether the path leads into a JSON member of an embedded value. */
function isInJsonMember(prop: EntityProperty, path: JsonPath): boolean {
  if (prop.kind !== 'embedded') return /^jsonb?$/i.test(prop.columnTypes?.[0] ?? prop.type)
  const [name, ...rest] = prop.array ? path.slice(1) : path
  const member = membersOf(prop).find((each) =>
    [each.name, each.serializedName].includes(name as string),
  )
  return member !== undefined && isInJsonMember(member, rest)
}

/** The ORM reads and writes an embedded value itself, so a long number in it is shown rounded, and would be stored so. */
export function refuseRoundedEcho(
  attribute: Attribute,
  prop: EntityProperty,
  given: unknown,
  shown: unknown,
): void {
  const stored = numbersByRounded(shown)
  mapNumbers(given, (number, path) => {
    const isLong = typeof number === 'number' && Math.abs(number) > Number.MAX_SAFE_INTEGER
    if (isLong && stored.has(number) && isInJsonMember(prop, path))
      throw tooManyDigits(pointerOf(attribute) + pointerTo(...path))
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
