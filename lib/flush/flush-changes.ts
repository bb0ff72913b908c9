// What a flush's change sets mean for the cascade, read from memory alone.
import { type ChangeSet, ChangeSetType } from '@mikro-orm/core'
import type { Edge } from '../model/cascade-graph.js'
import type { AnyRecord } from '../model/model.js'
import type { Column, Table } from '../model/table.js'
import { entityId, entityIn, hasEntityId, idFromKey } from '../model/keys/key-values.js'

export type Change = ChangeSet<AnyRecord>

/** A row's id, or the entity itself while it has none. */
export type RowName = string | object

/** What the flush writes to the trash and ban columns; undefined for one that it leaves alone. */
export interface WrittenState {
  trashed?: boolean
  banned?: boolean
}

export const isCreate = (change: Change): boolean => change.type === ChangeSetType.CREATE

export function nameOf(entity: object): RowName {
  return hasEntityId(entity) ? entityId(entity) : entity
}

/** The parent's entity, or its id where the property holds a bare one. */
function pointerOf({ parent, column, type }: Edge, entity: AnyRecord): string | object | undefined {
  const value = entity[column.property]
  if (value == null || (type && type.column.read(entity) !== type.value)) return undefined
  return entityIn(value) ?? (Array.isArray(value) ? idFromKey(parent.meta, value) : String(value))
}

export function parentOf(edge: Edge, entity: AnyRecord): RowName | undefined {
  const pointer = pointerOf(edge, entity)
  return typeof pointer === 'object' ? nameOf(pointer) : pointer
}

export function writtenState(table: Table, change: Change): WrittenState {
  const written = (column: Column | undefined): boolean | undefined =>
    column && (isCreate(change) || column.property in change.payload)
      ? Boolean(change.entity[column.property])
      : undefined
  return { trashed: written(table.trash?.column), banned: written(table.ban?.at) }
}

function movesAlong(change: Change, { column, type }: Edge): boolean {
  return (
    column.property in change.payload ||
    (type !== undefined && type.column.property in change.payload)
  )
}

/** What a change does to one row's place in the cascade. */
export interface RowChange extends WrittenState {
  change: Change
  /** The edges along which it gets a parent, loses one, or must be live under the one that it has. */
  edges: Edge[]
  /** Whether it says by hand that the row is hidden by inheritance. */
  marked: boolean
}

/**
 * Reads a flush's changes, and tells each fact once. A change is read before it is written and again afterwards,
 * because the host's hooks and the ORM may add to it in between.
 */
export class ChangeReader {
  private readonly told = new Map<object, Map<unknown, unknown>>()

  /** Undefined when the change has nothing new for the cascade. */
  read(change: Change, table: Table, edgesInto: readonly Edge[]): RowChange | undefined {
    const { entity, payload } = change
    const told = this.told.get(entity) ?? new Map<unknown, unknown>()
    this.told.set(entity, told)
    const isNew = (subject: unknown, value: unknown): boolean => {
      if (told.has(subject) && told.get(subject) === value) return false
      told.set(subject, value)
      return true
    }
    const news = (subject: string, value: boolean | undefined): boolean | undefined =>
      value !== undefined && isNew(subject, value) ? value : undefined

    const written = writtenState(table, change)
    const [trashed, banned] = [news('trashed', written.trashed), news('banned', written.banned)]
    const marker = table.trash?.marker?.property
    const marked = marker !== undefined && payload[marker] === true && isNew('marked', true)
    const edges = edgesInto
      .filter((edge) => isCreate(change) || trashed === false || movesAlong(change, edge))
      .filter((edge) => isNew(edge, pointerOf(edge, entity)) || trashed === false)
    const isEmpty = edges.length === 0 && trashed === undefined && banned === undefined && !marked
    return isEmpty ? undefined : { change, edges, trashed, banned, marked }
  }
}
