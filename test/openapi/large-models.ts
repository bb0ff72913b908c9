// Models as large as those of real applications, in which everything can be filtered, sorted, included and written.
import { EntitySchema } from '@mikro-orm/core'
import { defineResource, softDeletable } from 'fastify-jsonapi-softdelete'

/** A table's number of columns, and the tables that it points at. */
type Outline = [columns: number, parents: number[]]

const KINDS = ['string', 'integer', 'datetime', 'boolean', 'text']
const OPEN = { writable: true, filterable: true, sortable: true }

export function modelOf(prefix: string, tables: Outline[]) {
  const typeOf = (table: number) => `${prefix}-records-${table}`
  const parts = tables.map(([columns]) => {
    const names = Array.from({ length: columns }, (_, index) => `someColumn${index}`)
    const columnOf = (index: number) => ({ type: KINDS[index % KINDS.length], nullable: true })
    return {
      properties: {
        id: { type: 'integer', primary: true },
        ...Object.fromEntries(names.map((name, index) => [name, columnOf(index)])),
      },
      attributes: Object.fromEntries(names.map((name) => [name, OPEN])),
      relationships: {},
    }
  })
  for (const [child, [, parents]] of tables.entries())
    for (const parent of new Set(parents)) {
      const [up, down] = [`parentRecord${parent}`, `childRecords${child}`]
      const searchable = { includable: true, filterable: true }
      parts[child].properties[up] = { kind: 'm:1', entity: () => entities[parent], nullable: true }
      parts[child].relationships[up] = { type: typeOf(parent), writable: true, ...searchable }
      parts[parent].properties[down] = { kind: '1:m', entity: () => entities[child], mappedBy: up }
      parts[parent].relationships[down] = { type: typeOf(child), ...searchable }
    }
  const entities: EntitySchema[] = parts.map(
    ({ properties }, table) => new EntitySchema<any>({ name: prefix + table, properties }),
  )
  for (const entity of entities) softDeletable(entity)
  const resources = parts.map(({ attributes, relationships }, table) =>
    defineResource({
      type: typeOf(table),
      entity: entities[table],
      attributes,
      relationships,
      softDelete: true,
      policy: {
        read: true,
        create: true,
        update: true,
        trash: true,
        restore: true,
        viewTrash: true,
      },
    }),
  )
  return { entities, resources }
}

/** A table of 40 columns with 20 small children. */
export const HUB: Outline[] = [[40, []], ...Array.from({ length: 20 }, (): Outline => [4, [0]])]

/** Two wide tables, of which most others point at one, and at one more table. */
export const web = (size: number): Outline[] =>
  Array.from({ length: size }, (_, table) =>
    table < 2 ? [45, []] : [4 + (table % 14), [table % 3 === 0 ? 1 : 0, Math.floor(table / 2)]],
  )
