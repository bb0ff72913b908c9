// An embedded value shows null for a hidden target. Sent back so, or left out, that link stays.
import { isDeepStrictEqual } from 'node:util'
import type { EntityProperty } from '@mikro-orm/core'
import { isObject } from '../../protocol/request-document.js'
import { isToOne } from '../../model/values/embedded-links.js'
import { encodeUnmasked, membersOf } from '../../model/values/serializers.js'
import { AmbiguousItem, untouchedItems, type Versions } from './unmask.js'

/** Which of the client's values mean "no target". */
type IsEmpty = (given: unknown) => boolean

function partOf({ shown, stored }: Versions, key: string | number): Versions {
  const at = (value: unknown): unknown => (value as Record<string, unknown> | undefined)?.[key]
  return { shown: at(shown), stored: at(stored) }
}

/** What an item is known by: its stored members that have a value. */
function looksOf(prop: EntityProperty, item: unknown): unknown {
  const json = JSON.stringify(encodeUnmasked(prop, item), (_, value: unknown) => value ?? undefined)
  return json && JSON.parse(json)
}

/** An untouched item is known by its looks, and an edited one by its place. Null, unlike a mask, tells nothing of an item. */
function inItems(
  prop: EntityProperty,
  given: unknown[],
  versions: Versions,
  isEmpty: IsEmpty,
): unknown[] {
  const items = (versions.shown as unknown[]).map((_, at) => partOf(versions, at))
  const untouched = untouchedItems(
    given.map((item) => looksOf(prop, item)),
    items.map(({ shown }) => looksOf(prop, shown)),
  )
  const free = items.filter((_, at) => !untouched.includes(at))
  return given.map((item, at) => {
    const from = (origin: Versions): unknown => withKeptLinks(prop, item, origin, isEmpty)
    const index = untouched[at]
    if (index !== undefined) return from(items[index] as Versions)
    const placed = items[at] as Versions
    if (given.length === items.length && free.includes(placed)) return from(placed)
    if (free.some((origin) => !isDeepStrictEqual(from(origin), item))) throw new AmbiguousItem()
    return item
  })
}

/** `shown` is the stored JSON form without the hidden links. */
export function withKeptLinks(
  prop: EntityProperty,
  given: unknown,
  versions: Versions,
  isEmpty: IsEmpty,
): unknown {
  const { shown, stored } = versions
  if (isDeepStrictEqual(shown, stored)) return given
  if (isToOne(prop)) return isEmpty(given) ? stored : given
  if (Array.isArray(given) && Array.isArray(shown)) return inItems(prop, given, versions, isEmpty)
  if (!isObject(given) || !isObject(stored)) return given
  // A value of another kind is another value.
  const kind = prop.targetMeta?.discriminatorColumn
  if (kind && kind in given && given[kind] !== stored[kind]) return given
  const kept = { ...given }
  for (const member of membersOf(prop)) {
    const value = withKeptLinks(member, given[member.name], partOf(versions, member.name), isEmpty)
    if (value !== undefined) kept[member.name] = value
  }
  return kept
}
