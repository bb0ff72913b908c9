import { isDeepStrictEqual } from 'node:util'
import type { Call } from '../access/call.js'
import type { Column, PivotLink } from '../model/table.js'
import { entityName } from '../orm/versions.js'
import { failure } from '../protocol/errors.js'
import { namesOf, valuesIn } from '../model/keys/key-columns.js'
import { bareKey, keyTuple } from '../model/keys/key-values.js'

/** What a link row holds, by column: each value as a property holds it. */
export function linkValues(
  link: PivotLink,
  sourceId: string,
  targetId: string,
): Map<string, unknown> {
  const entriesOf = (column: Column, id: string): [string, unknown][] =>
    valuesIn(column, id).map((value, index) => [namesOf(column)[index] as string, value])
  const values = new Map(entriesOf(link.sourceColumn, sourceId))
  for (const [name, value] of entriesOf(link.targetColumn, targetId)) {
    // Both keys may have a column in common, such as the tenant.
    if (values.has(name) && !isDeepStrictEqual(values.get(name), value))
      throw failure(
        'invalid-value',
        `${sourceId} and ${targetId} cannot be linked: their keys differ in a value that they must share.`,
      )
    values.set(name, value)
  }
  return link.typeColumn ? values.set(link.typeColumn.name, link.typeValue) : values
}

/** A pivot entity with columns of its own gets its defaults and hooks from the ORM. */
export async function createLinks(
  { em }: Call,
  link: PivotLink,
  sourceId: string,
  targetIds: readonly string[],
): Promise<void> {
  for (const id of targetIds) {
    const byColumn = linkValues(link, sourceId, id)
    const values: Record<string, unknown> = {}
    for (const { name, fieldNames = [], targetMeta, persist } of link.pivot.props) {
      const own = fieldNames.map((each) => byColumn.get(each))
      if (persist === false || own.length === 0 || own.includes(undefined)) continue
      values[name] = bareKey(targetMeta && own.length > 1 ? keyTuple(targetMeta, own) : own)
    }
    em.persist(em.create(entityName(link.pivot), values, { partial: true }))
  }
  await em.flush()
}
