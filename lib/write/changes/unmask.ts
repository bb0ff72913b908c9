// A client that edits one member of a value sends the others back as it saw them: masked, or not at all.
import { isDeepStrictEqual } from 'node:util'
import { ExactNumber } from '../../protocol/exact-numbers.js'

type Members = Record<string, unknown>

/** One value, as the client saw it and as it is stored. */
export interface Versions {
  shown: unknown
  stored: unknown
}

/** Thrown when an edited item could be any of several stored ones. */
export class AmbiguousItem extends Error {}

function isObject(value: unknown): value is Members {
  if (value instanceof ExactNumber) return false
  return typeof value === 'object' && value !== null && !Array.isArray(value)
}

function memberOf(object: Members, key: string): unknown {
  return Object.hasOwn(object, key) ? object[key] : undefined
}

/** Whether the given value repeats, anywhere in it, something that stands for a different stored value. */
function echoesMask(given: unknown, { shown, stored }: Versions): boolean {
  if (isDeepStrictEqual(given, shown)) return !isDeepStrictEqual(shown, stored)
  if (Array.isArray(given) && Array.isArray(shown) && Array.isArray(stored))
    return given.some((item, at) => echoesMask(item, { shown: shown[at], stored: stored[at] }))
  if (!isObject(given) || !isObject(shown) || !isObject(stored)) return false
  return Object.keys(given).some((key) =>
    echoesMask(given[key], { shown: memberOf(shown, key), stored: memberOf(stored, key) }),
  )
}

function unmaskMembers(given: Members, shown: Members, stored: Members): Members {
  const unseen = Object.entries(stored).filter(([key]) => !Object.hasOwn(shown, key))
  const sent = Object.entries(given).map(([key, value]): [string, unknown] => [
    key,
    unmask(value, { shown: memberOf(shown, key), stored: memberOf(stored, key) }),
  ])
  return Object.fromEntries([...unseen, ...sent].filter(([, value]) => value !== undefined))
}

/** For each given item, the place of the shown one that looks the same: its own place, if it can be. */
export function untouchedItems(given: unknown[], shown: unknown[]): (number | undefined)[] {
  const stays = (at: number): boolean =>
    at < Math.min(given.length, shown.length) && isDeepStrictEqual(given[at], shown[at])
  const moved = new Set([...shown.keys()].filter((at) => !stays(at)))
  return given.map((item, at) => {
    if (stays(at)) return at
    const from = [...moved].find((each) => isDeepStrictEqual(item, shown[each]))
    if (from !== undefined) moved.delete(from)
    return from
  })
}

/** Items may have moved, come or gone. An untouched one is known by its looks, an edited one by its mask or its place. */
function unmaskItems(given: unknown[], shown: unknown[], stored: unknown[]): unknown[] {
  const items = shown.map((item, at): Versions => ({ shown: item, stored: stored[at] }))
  const unclaimed = new Set(items)
  const claim = (item: Versions | undefined): Versions | undefined =>
    item && unclaimed.delete(item) ? item : undefined
  const untouched = untouchedItems(given, shown).map((at) => claim(items[at ?? -1]))
  return given.map((item, at) => {
    if (untouched[at]) return untouched[at].stored
    const echoed = items.filter((each) => echoesMask(item, each))
    const free = echoed.filter((each) => unclaimed.has(each))
    const placed = given.length === items.length ? items[at] : undefined
    const fitsPlace = placed && (echoed.length === 0 || free.includes(placed))
    const origin = claim(fitsPlace ? placed : free.length === 1 ? free[0] : undefined)
    if (!origin && echoed.length > 0) throw new AmbiguousItem()
    return origin ? unmask(item, origin) : item
  })
}

/** The given value, with what is stored wherever the client left a mask or a hidden member alone. */
export function unmask(given: unknown, { shown, stored }: Versions): unknown {
  if (isDeepStrictEqual(given, shown)) return stored
  if (isObject(given) && isObject(shown) && isObject(stored))
    return unmaskMembers(given, shown, stored)
  if (!Array.isArray(given) || !Array.isArray(shown) || !Array.isArray(stored)) return given
  if (isDeepStrictEqual(shown, stored)) return given
  // The serializer leaves items out, and nothing says where those would go.
  if (shown.length !== stored.length) throw new AmbiguousItem()
  return unmaskItems(given, shown, stored)
}
