// A relation of the ORM may switch filters on for its own members, with its `filters` option.
import { TRASH_FILTER } from '../definition/soft-deletable.js'
import type { Branch, Relationship } from '../model/model.js'
import { activeFilters } from '../orm/versions.js'
import { ALWAYS, type Condition } from '../sql/sql.js'
import type { Where } from '../sql/where/nodes.js'
import { parseWhere } from '../sql/where/parse.js'
import type { Call } from './call.js'
import { ormFilters } from './host-filters.js'
import { asThingsAre } from './viewpoints.js'

/** The filters that the relation switches, with their parameters. Undefined for most. */
export function switchesOf(
  { key, definition: { property = key, inverse, get } }: Relationship,
  { source, target }: Branch,
): object | undefined {
  const name = typeof property === 'string' ? property : property[target.type]
  const switches = (inverse ?? get) ? undefined : source.table?.meta.properties[name ?? '']?.filters
  if (Array.isArray(switches)) return Object.fromEntries(switches.map((each) => [each, true]))
  return typeof switches === 'object' ? switches : undefined
}

/** The members that pass under those switches. It can only narrow what their own resource shows. */
export async function passingSwitched(
  call: Call,
  { target: { table } }: Branch,
  switches: object,
): Promise<Condition> {
  if (!table) return ALWAYS
  const { em } = call
  const active = await activeFilters(em, table.meta, TRASH_FILTER, switches)
  if (active.length === 0) return ALWAYS
  const parts = active.map((each) => parseWhere(table, each, { em, converted: true }))
  const where: Where = { kind: 'and', parts }
  await ormFilters(call).gather(table, where)
  return ormFilters(call).compile(where, asThingsAre(call.db), [table])
}
