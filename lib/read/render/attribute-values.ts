import type { EntityProperty } from '@mikro-orm/core'
import type { Call } from '../../access/call.js'
import { fieldAccess, shows, visibleInTable } from '../../access/visibility.js'
import { tableOf } from '../../model/compile/compile-table.js'
import type { Attribute, Branch, LoadedResource, Relationship } from '../../model/model.js'
import { NO_RELATED, targetsOf } from '../../model/query.js'
import type { Table } from '../../model/table.js'
import { withEmbeddedDigits } from '../../model/values/embedded-digits.js'
import {
  byTarget,
  type EmbeddedLink,
  linksIn,
  withoutLinks,
} from '../../model/values/embedded-links.js'
import { encode } from '../../model/values/value-type.js'
import { linkSearch } from '../../sql/link-search.js'
import { ROW } from '../../sql/row-alias.js'
import { type Condition, TRUE } from '../../sql/sql.js'
import { findResources } from '../run/look-ups.js'
import { toJson } from './json.js'
import { exactJsonOf, withNonFiniteAsText } from '../../model/values/stored-values.js'

/** An attribute's JSON value for one of the items that it was prepared for. */
export type ValueReader = (item: LoadedResource) => unknown

/** For each item, the target of the to-one. Attributes that come from one relationship share the look-up. */
export type TargetCache = Map<Relationship, Map<string, LoadedResource>>

async function fromRelated(
  call: Call,
  { relationship, attribute }: NonNullable<Attribute['from']>,
  items: readonly LoadedResource[],
  cache: TargetCache,
): Promise<ValueReader> {
  const targetId = (item: LoadedResource): string | undefined =>
    item.linkage.get(relationship)?.[0]?.id
  let targets = cache.get(relationship)
  if (!targets) {
    const found = await findResources(
      call,
      (relationship.branches[0] as Branch).target,
      items.flatMap((item) => targetId(item) ?? []),
      { trashed: targetsOf(relationship), related: NO_RELATED },
    )
    cache.set(relationship, (targets = new Map(found.map((item) => [item.id, item]))))
  }
  const [seesLink, seesValue] = [
    await fieldAccess(call, relationship),
    await fieldAccess(call, attribute),
  ]
  const read = await valueReader(call, attribute, [...targets.values()])
  return (item) => {
    const target = targets.get(targetId(item) ?? '')
    return target && shows(seesLink, item.record) && shows(seesValue, target.record)
      ? read(target)
      : null
  }
}

/** The links that lead to none of the rows that `rowsOf` gives: one statement for each relation, and none where it gives undefined. */
export async function linksOutside(
  call: Call,
  links: readonly EmbeddedLink[],
  rowsOf: (table: Table) => Promise<Condition | undefined>,
): Promise<Set<EmbeddedLink>> {
  const outside = new Set<EmbeddedLink>()
  for (const [meta, own] of byTarget(links)) {
    const table = tableOf(call.em, meta)
    const rows = await rowsOf(table)
    if (!rows) continue
    const { statement, labels } = linkSearch(call.db, table, own, rows)
    const found = new Set(statement ? (await call.db.rows(statement)).flat() : [])
    for (const [index, link] of own.entries()) if (!found.has(labels[index])) outside.add(link)
  }
  return outside
}

/** For each item, the links in its embedded value whose targets do not exist for the caller. */
async function hiddenLinks(
  call: Call,
  prop: EntityProperty,
  items: readonly LoadedResource[],
): Promise<EmbeddedLink[][]> {
  const links = items.map(({ record }) => linksIn(prop, record[prop.name]))
  const hidden = await linksOutside(call, links.flat(), async (table) => {
    const seen = await visibleInTable(call, table, 'without')
    return seen(ROW) === TRUE ? undefined : seen
  })
  return links.map((own) => own.filter((link) => hidden.has(link)))
}

export async function hiddenLinksOf(
  call: Call,
  { linking }: Attribute,
  item: LoadedResource,
): Promise<EmbeddedLink[]> {
  return linking ? (await hiddenLinks(call, linking, [item])).flat() : []
}

/** The attribute's own value, as it would be without these links. */
export function valueWithout(
  hidden: readonly EmbeddedLink[],
  attribute: Attribute,
  { record }: LoadedResource,
): unknown {
  const exactly = (value: unknown): unknown => withEmbeddedDigits(attribute, record, value)
  if (hidden.length === 0) return exactly(encode(attribute.read(record)))
  try {
    return exactly(JSON.parse(withoutLinks(hidden, () => toJson(encode(attribute.read(record))))))
  } catch {
    // The host's serializer or `toJSON` cannot do without the target.
    return null
  }
}

async function withoutHiddenLinks(
  call: Call,
  attribute: Attribute,
  prop: EntityProperty,
  items: readonly LoadedResource[],
): Promise<ValueReader> {
  const hidden = await hiddenLinks(call, prop, items)
  const byItem = new Map(items.map((item, index) => [item, hidden[index]]))
  return (item) =>
    valueWithout(byItem.get(item) ?? linksIn(prop, item.record[prop.name]), attribute, item)
}

/** A column's value is shown whole, even where the record's own cannot hold it. */
function storedReader(attribute: Attribute): ValueReader {
  const { column, serialized, value, read } = attribute
  const encoded: ValueReader = ({ record }) => encode(read(record))
  const asNumbers: ValueReader = serialized ? encoded : (item) => withNonFiniteAsText(encoded(item))
  // An embedded value has no column of its own, and may have any kind of number in a member.
  if (column?.name === '' && value.kind === 'json')
    return (item) => withEmbeddedDigits(attribute, item.record, asNumbers(item))
  if (!column || serialized) return encoded
  if (['number', 'decimal'].includes((value.item ?? value).kind)) return asNumbers
  if (column.value.kind !== 'json') return encoded
  return (item) => exactJsonOf(item.record)?.get(column.property) ?? encoded(item)
}

/** The values as the host's own callbacks know them: their inner keys are not converted. */
export function declaredReader(
  call: Call,
  attribute: Attribute,
  items: readonly LoadedResource[],
  cache?: TargetCache,
): ValueReader | Promise<ValueReader> {
  const { get, load } = attribute.definition
  if (attribute.from)
    return fromRelated(call, attribute.from, items, cache ?? (new Map() as TargetCache))
  if (get) return ({ record }) => encode(get(record, call.context))
  if (attribute.linking) return withoutHiddenLinks(call, attribute, attribute.linking, items)
  if (!load) return storedReader(attribute)
  return Promise.resolve(
    items.length > 0
      ? load(
          items.map(({ record }) => record),
          call.context,
        )
      : [],
  ).then((values) => {
    const byItem = new Map(items.map((item, index) => [item, values[index]]))
    return (item) => encode(byItem.get(item))
  })
}

/** The values as clients see them. */
export function valueReader(
  call: Call,
  attribute: Attribute,
  items: readonly LoadedResource[],
  cache?: TargetCache,
): ValueReader | Promise<ValueReader> {
  const { keys } = attribute
  const reader = declaredReader(call, attribute, items, cache)
  if (!keys) return reader
  const convert =
    (read: ValueReader): ValueReader =>
    (item) =>
      keys.toWire(read(item))
  return reader instanceof Promise ? reader.then(convert) : convert(reader)
}
