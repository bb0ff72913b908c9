// A NOT NULL column may get its value from a default or a trigger that the entity does not mention.
import { type ChangeSet, type EventSubscriber, raw } from '@mikro-orm/core'
import type { Call } from '../../access/call.js'
import { refusedByDatabase } from '../../database/row-security.js'
import { type TableFacts, tableFacts } from '../../database/catalog/table-facts.js'
import { cascadeGraph, type Edge } from '../../model/cascade-graph.js'
import type { AnyRecord, TableResource } from '../../model/model.js'
import { partsOf } from '../../model/keys/key-columns.js'
import type { Column, Table } from '../../model/table.js'
import { loadEntities } from '../../read/run/entities.js'
import { holdStoredParents } from '../../flush/parent-guard.js'
import { flushKeepingKey } from '../../orm/unit-of-work/generated-keys.js'
import { insertDirectly } from './direct-write.js'
import type { StoreOptions } from './draft.js'
import { subscribeOwn } from '../../orm/flushes.js'
import { hasPrimaryKey } from '../../orm/unit-of-work/entity-keys.js'

/** The required columns that have no value. The key is not among them: the ORM must know how to read it back. */
function emptyColumns(table: Table, entity: AnyRecord): Column[] {
  return [...table.columns.values()].filter(
    (column) =>
      column.required &&
      column.name &&
      !table.meta.primaryKeys.includes(column.property) &&
      entity[column.property] == null,
  )
}

function hasDefault({ columns }: TableFacts, column: Column): boolean {
  return columns.some(({ name, hasDefault }) => name === column.name && hasDefault)
}

/** Nothing but running a trigger tells which columns it fills. */
function mayFill(facts: TableFacts | undefined, column: Column): boolean {
  return facts !== undefined && (facts.triggers.beforeInsert || hasDefault(facts, column))
}

/** The empty columns that a client need not send. Where the database fills none after all, it says so itself. */
export async function filledByDatabase(
  call: Call,
  table: Table,
  entity: AnyRecord,
): Promise<Column[]> {
  const empty = emptyColumns(table, entity)
  const facts = empty.length > 0 ? await tableFacts(call.db, table.meta) : undefined
  return empty.filter((column) => mayFill(facts, column))
}

/** The properties of each entity that are left to the database, unless a hook fills them. */
const leftToDatabase = new WeakMap<object, string[]>()
const undoing = new WeakMap<object, (() => void)[]>()

/** Has the property look filled to the ORM's check, and keeps it out of the INSERT. Returns how to undo that. */
function leaveOut({ entity, payload, meta }: ChangeSet<AnyRecord>, property: string): () => void {
  const target = meta.properties[property]?.targetMeta
  const standIn: unknown = target ? Object.create(target.prototype as object) : raw('default')
  const own = Object.getOwnPropertyDescriptor(entity, property)
  Object.defineProperty(entity, property, { value: standIn, configurable: true, writable: true })
  Object.defineProperty(payload, property, { set: () => undefined, enumerable: false })
  return () => {
    if (own) Object.defineProperty(entity, property, own)
    else delete entity[property]
  }
}

/** It runs after the entity's own hooks, and before the ORM looks for empty properties. */
const subscriber: EventSubscriber<AnyRecord> = {
  beforeCreate({ entity, changeSet }) {
    const empty = leftToDatabase.get(entity)?.filter((property) => entity[property] == null)
    if (!empty?.length || !changeSet) return
    undoing.set(
      entity,
      empty.map((property) => leaveOut(changeSet, property)),
    )
  },
  afterCreate({ entity }) {
    for (const undo of undoing.get(entity) ?? []) undo()
  },
}

/** Stores a new entity, and gives it the required values that the database supplied. */
async function store(
  call: Call,
  resource: TableResource,
  entity: AnyRecord,
  { hostFollows, answer }: StoreOptions,
): Promise<void> {
  const { table } = resource
  const empty = emptyColumns(table, entity)
  const isOursAlone = !hostFollows && empty.length === 0
  if (isOursAlone && (await insertDirectly(call, resource, { entity, answer }))) return
  const facts = empty.length > 0 ? await tableFacts(call.db, table.meta) : undefined
  const left = empty.filter((column) => mayFill(facts, column)).map(({ property }) => property)
  if (left.length > 0) {
    subscribeOwn(call.em, subscriber)
    leftToDatabase.set(entity, left)
  }
  await flushKeepingKey(call.em, table.meta, entity)
  // A trigger that returns null skips the row without an error.
  if (!hasPrimaryKey(entity)) throw refusedByDatabase()
  if (undoing.has(entity)) await loadEntities(call, resource, [String(table.key.read(entity))])
}

/** The edges along which a default or a trigger may choose the new row's parent. */
async function edgesLeftToDatabase(call: Call, table: Table, entity: AnyRecord): Promise<Edge[]> {
  const edges = cascadeGraph(call.em).needs(table.base)
  const facts = edges.length > 0 ? await tableFacts(call.db, table.meta) : undefined
  if (!facts) return []
  if (facts.triggers.onInsert) return [...edges]
  return edges.filter(
    ({ column }) =>
      entity[column.property] == null && partsOf(column).some((part) => hasDefault(facts, part)),
  )
}

export async function insert(
  call: Call,
  resource: TableResource,
  entity: AnyRecord,
  options: StoreOptions,
): Promise<void> {
  const { table } = resource
  const unknown = await edgesLeftToDatabase(call, table, entity)
  await store(call, resource, entity, options)
  if (unknown.length > 0)
    await holdStoredParents(call, table, String(table.key.read(entity)), unknown)
}
