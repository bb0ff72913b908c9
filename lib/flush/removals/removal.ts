// Trashes what the host removed through the ORM.
import { type Collection } from '@mikro-orm/core'
import type { Call } from '../../access/call.js'
import { hasIds, keyOrder } from '../../sql/keys.js'
import { whereIds } from '../../model/keys/key-columns.js'
import { entityId } from '../../model/keys/key-values.js'
import { groupByTable } from '../loaded-state.js'
import { ROW } from '../../sql/row-alias.js'
import { isHidden, isLive } from '../../sql/joins.js'
import { and, isIn, or, quote, raw, sql, type Sql, TRUE } from '../../sql/sql.js'
import { tableOf } from '../../model/compile/compile-table.js'
import { loadFresh } from '../../orm/fresh-loads.js'
import { entityName, loadedFromSchema, metaOf } from '../../orm/versions.js'
import { resourcesOf } from '../../access/visibility.js'
import type { AnyRecord } from '../../model/model.js'
import type { Column, Link, Table } from '../../model/table.js'
import type { Root, Subject } from '../../log/journal.js'
import { assignState, type State, stateOf } from '../../cascade/state.js'
import { restore, trash } from '../../trash/lifecycle.js'
import { lockCascades } from '../../cascade/lock.js'
import { turnForMatches } from '../../cascade/queues.js'
import { KEEPS_ITS_PLACE } from '../../database/lock-waits.js'
import { typeOf } from '../../cascade/tally.js'
import { storedKeyOf } from '../../orm/unit-of-work/entity-keys.js'

/** Rows of one table, in one schema. */
export interface Removal {
  table: Table
  schema: string | undefined
  /** A function, because a new entity has no key until the flush has written it. */
  where(): Sql
  /** True when the host named each row, so that it also meant one that is in the trash already. */
  named?: boolean
  /** The ids of the named rows, in a table that has ids. */
  ids?(): string[]
}

type Rows = Pick<Removal, 'table' | 'where' | 'named' | 'ids'>

function hasKeyOf({ meta }: Table, entity: object): Sql {
  const values = storedKeyOf(entity)
  const columns = meta.getPrimaryProps().flatMap((prop) => prop.fieldNames)
  return and(columns.map((column, index) => isIn(`${ROW}.${quote(column)}`, [values[index]])))
}

export function removalsOf(em: Call['em'], entities: Iterable<AnyRecord>): Removal[] {
  return groupByTable(em, entities).map(({ table, schema, entities: group }) => ({
    table,
    schema,
    named: true,
    ids: () => group.map(entityId),
    where: () =>
      table.hasId
        ? hasIds(table.key, ROW, group.map(entityId))
        : or(group.map((entity) => hasKeyOf(table, entity))),
  }))
}

/** The rows that point at the collection's owner and are no longer in it. */
export function formerMembers(em: Call['em'], collection: Collection<AnyRecord>): Removal {
  const {
    owner,
    property: { targetMeta },
  } = collection
  const table = tableOf(em, targetMeta as Table['meta'])
  const { column, typeColumn, typeValue } = tableOf(em, metaOf(owner)).relation(
    collection.property.name,
  )?.link as Extract<Link, { kind: 'inverse' }>
  return {
    table,
    schema: loadedFromSchema(owner),
    where: () =>
      and([
        hasIds(column as Column, ROW, [entityId(owner)]),
        typeColumn ? isIn(typeColumn.at(ROW), [typeValue]) : TRUE,
        sql`${raw(table.key.at(ROW))} <> all(${collection.getItems(false).map(entityId)})`,
      ]),
  }
}

export function subjectOf(call: Call, table: Table): Subject {
  const resources = resourcesOf(call, table)
  const resource =
    resources.find((each) => each.table === table) ??
    resources.find((each) => each.table === table.base)
  return resource ?? { type: typeOf(call, table), table, definition: {} }
}

/** As with the ORM's own delete, no filter applies, and a row that is gone already is no error. `turn` comes before each lock. */
async function lockRoots(
  call: Call,
  { table, where }: Rows,
  forHooks: boolean,
  turn = TRUE,
): Promise<Root[]> {
  const { meta, key } = table
  const { column, marker } = table.trash as NonNullable<Table['trash']>
  const rows = await call.db
    .rows(sql`select ${raw(`${key.at(ROW)}::text as text, ${column.at(ROW)}, ${marker?.at(ROW) ?? 'false'}`)}, ${turn}
    from ${call.db.table(meta)} ${raw(ROW)} where ${where()} order by ${keyOrder(key, ROW)} for no key update`)
  // The host's own entities may be references, or out of date.
  const ids = rows.map(([id]) => String(id))
  const entities = forHooks
    ? await loadFresh(call.em, () =>
        call.em.find(entityName(meta), whereIds(table, ids), { filters: false }),
      )
    : []
  const records = new Map(entities.map((entity) => [entityId(entity), entity]))
  return rows.map(([id, state, inherited]) => ({
    id: String(id),
    record: records.get(String(id)) ?? {
      [column.property]: state,
      ...(marker && { [marker.property]: inherited }),
    },
  }))
}

/** A row whose key cannot be an id has no cascade, hooks or audit entry. */
async function setState({ db }: Call, { table, where }: Rows, state: State): Promise<void> {
  const changes = state === 'live' ? isHidden(table, ROW) : isLive(table, ROW)
  await db.rows(
    db.update(table.meta, assignState(table, state, new Date()), and([where(), changes])),
  )
}

export async function restoreRemoved(call: Call, rows: Rows): Promise<void> {
  if (!rows.table.hasId) return setState(call, rows, 'live')
  const subject = subjectOf(call, rows.table)
  await lockCascades(call, rows.table)
  const roots = await lockRoots(call, rows, subject.definition.hooks !== undefined)
  await restore(call, subject, roots, {})
}

/** Resolves to the rows' ids. */
export async function trashRemoved(
  call: Call,
  removal: Rows,
  restrictions?: 'later',
): Promise<string[]> {
  if (!removal.table.hasId) return setState(call, removal, 'trashed').then(() => [])
  const subject = subjectOf(call, removal.table)
  await lockCascades(call, removal.table)
  const expected = removal.ids?.() ?? []
  const turn = turnForMatches(call.db, { table: removal.table.base, alias: ROW, expected })
  const roots = await lockRoots(
    call,
    removal,
    subject.definition.hooks !== undefined,
    sql`${raw(KEEPS_ITS_PLACE)} ${turn}`,
  )
  const meant = roots.filter(
    ({ record }) => removal.named || stateOf(removal.table, record) !== 'trashed',
  )
  await trash(call, subject, meant, {}, restrictions)
  return roots.map(({ id }) => id)
}
