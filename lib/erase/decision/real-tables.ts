import type { EntityMetadata } from '@mikro-orm/core'
import type { Catalog } from '../../database/catalog/catalog.js'
import type { Database } from '../../database/database.js'
import { type Place, qualified, type StoredTable } from '../../database/catalog/foreign-keys.js'
import { type TableFamilies, tableFamilies } from '../../database/catalog/table-families.js'
import { trashStorage } from '../../definition/soft-deletable.js'
import { orderColumnOf } from '../../model/compile/compile-relation.js'
import { tableOf } from '../../model/compile/compile-table.js'
import type { Table } from '../../model/table.js'
import { allMetadata, findMetadata } from '../../orm/versions.js'
import { quote, raw, type Sql } from '../../sql/sql.js'
import { idFromValues } from '../../sql/keys.js'
import { discriminatorOf, polymorphicTargets } from '../../orm/polymorphic.js'
import { type CitusTable, citusTableAt } from '../../database/citus/tables.js'
import { tenantsRows } from '../../database/citus/tenant.js'

/** A table as the database has it, whether or not the ORM knows it. */
export interface RealTable {
  place: Place
  /** As a FROM item, with the row's address. */
  name: Sql
  /** For a DELETE. */
  bareName: Sql
  citus: CitusTable | undefined
  /** Absent for a view. */
  stored: StoredTable | undefined
  entity: Table | undefined
  /** Where its trash columns are described: by its entity, or by that of its twin. */
  model: Table | undefined
  /** The columns that tell its rows apart. */
  identity: { name: string; sqlType: string }[]
  /** True for a pivot whose rows say nothing but that two others are linked. */
  onlyLinks: boolean
}

/** For a table without a key that we know. It holds for one statement. */
const ROW_ADDRESS = [
  { name: 'tableoid', sqlType: 'oid' },
  { name: 'ctid', sqlType: 'tid' },
]

export const hasKey = (table: RealTable): boolean => table.identity !== ROW_ADDRESS

export function columnsAt(alias: string, names: readonly string[]): string[] {
  return names.map((name) => `${alias}.${quote(name)}`)
}

export function identityAt({ identity }: RealTable, alias: string): string[] {
  return identity.map(({ name }) => `${alias}.${quote(name)}`)
}

/** The ORM's own pivot of a many-to-many. Nothing asks for the id of such a row, and its address finds it faster. */
export function isGeneratedPivot(meta: EntityMetadata): boolean {
  return Boolean(meta.pivotTable) && meta.props.some(({ name }) => /_(owner|inverse)$/.test(name))
}

/** The id that a row's identity makes, given an expression for each of its columns. */
export function idIn(table: RealTable, identity: readonly string[]): string {
  const isKey = hasKey(table) && identity.length > 1
  return isKey ? idFromValues((table.entity as Table).key, identity) : (identity[0] as string)
}

function identityOf(entity: Table | undefined): RealTable['identity'] {
  if (entity?.hasId && entity.key.parts && !isGeneratedPivot(entity.meta))
    return [...entity.key.parts]
  const [prop, second] = entity?.meta.getPrimaryProps() ?? []
  const column = prop && !second ? entity?.columns.get(prop.name) : undefined
  return column && !column.parts ? [column] : ROW_ADDRESS
}

/** The columns of a pivot that point at an entity. */
export interface PivotEnd {
  pivot: EntityMetadata
  columns: string[]
  target: EntityMetadata
  /** In a polymorphic pivot: the column, and the value in it, that name the entity. */
  type?: { column: string; value: string }
}

/** Matches the ORM's entities with the catalog's tables, in the schema of one EntityManager. */
export class RealTables {
  readonly families: TableFamilies
  readonly pivotEnds: PivotEnd[] = []
  private readonly entities = new Map<string, EntityMetadata>()
  private readonly orderColumns = new Map<EntityMetadata, string>()
  private readonly known = new Map<string, RealTable>()

  constructor(
    private readonly db: Database,
    private readonly catalog: Catalog,
  ) {
    this.families = tableFamilies(catalog)
    for (const meta of allMetadata(db.em.getMetadata())) {
      if (meta.embeddable || meta.virtual || !meta.tableName) continue
      const name = qualified(this.placeOf(meta))
      const other = this.entities.get(name)
      // Of several entities over one table, the one that knows of the trash keeps most.
      if (!other || (trashStorage(meta) && !trashStorage(other))) this.entities.set(name, meta)
      this.notePivots(meta)
    }
  }

  of(table: Table): RealTable {
    return this.describe(this.placeOf(table.meta), table.base)
  }

  /** The table through which the rows of this one are reached: one above it that has an entity, else the partitioned whole. */
  holding(place: Place, columns: readonly string[]): RealTable {
    const lineage = this.families
      .lineage(place)
      .filter((table) => columns.every((column) => table.columns.includes(column)))
    const holder =
      lineage.find((table) => this.entities.has(qualified(table))) ??
      lineage.findLast((table) => table.partitioned) ??
      place
    const meta = this.entities.get(qualified(holder))
    return this.describe(holder, meta && tableOf(this.db.em, meta).base)
  }

  private placeOf(meta: EntityMetadata): Place {
    const table = meta.tableName
    return { table, schema: this.db.schemaOf(meta) ?? this.catalog.onSearchPath[table] ?? 'public' }
  }

  private notePivots(meta: EntityMetadata): void {
    for (const prop of meta.relations) {
      if (prop.kind !== 'm:n' || !prop.owner) continue
      const pivot = findMetadata(this.db.em.getMetadata(), prop.pivotEntity)
      if (!pivot || !prop.targetMeta) continue
      this.orderColumns.set(pivot, orderColumnOf(pivot, prop) ?? this.orderColumns.get(pivot) ?? '')
      const { joinColumns, inverseJoinColumns } = prop
      const named = discriminatorOf(prop)
      const targets = polymorphicTargets(prop)
      const type =
        named?.value === undefined ? undefined : { column: named.column, value: named.value }
      this.pivotEnds.push({ pivot, columns: joinColumns, target: meta, type })
      if (!named || type)
        this.pivotEnds.push({ pivot, columns: inverseJoinColumns, target: prop.targetMeta })
      else
        for (const { meta: target, value } of targets)
          this.pivotEnds.push({
            pivot,
            columns: inverseJoinColumns,
            target,
            type: { column: named.column, value },
          })
    }
  }

  private holdsOnlyLinks({ meta }: Table, stored: StoredTable | undefined): boolean {
    const ends = this.pivotEnds.filter(({ pivot }) => pivot.tableName === meta.tableName)
    if (ends.length === 0 || !stored) return false
    const [key, second] = meta.getPrimaryProps()
    const plain = new Set([
      ...ends.flatMap(({ pivot, columns, type }) => [
        ...columns,
        type?.column,
        this.orderColumns.get(pivot),
      ]),
      ...(key && !second ? key.fieldNames : []),
    ])
    return stored.columns.every((column) => plain.has(column))
  }

  /** For another tenant's copy of a soft-deletable table, and for the table under a soft-deletable view. */
  private twinOf(stored: StoredTable | undefined): Table | undefined {
    const isTwin = (meta: EntityMetadata): boolean =>
      meta.tableName === stored?.table ||
      this.families.under(this.placeOf(meta)).some((table) => table === stored)
    return [...this.entities.values()]
      .filter((meta) => trashStorage(meta) && isTwin(meta))
      .map((meta) => tableOf(this.db.em, meta).base)
      .find(({ trash }) =>
        [trash?.column, trash?.marker].every(
          (each) => !each || stored?.columns.includes(each.name),
        ),
      )
  }

  private describe(place: Place, entity: Table | undefined): RealTable {
    const known = this.known.get(qualified(place))
    if (known) return known
    const stored = this.families.find(place)
    const bareName = entity ? this.db.tableName(entity.meta) : raw(qualified(place))
    const citus = citusTableAt(this.db.em, place.schema, place.table)
    const table: RealTable = {
      place,
      name: tenantsRows(
        bareName,
        citus,
        ROW_ADDRESS.map(({ name }) => name),
      ),
      bareName,
      citus,
      stored,
      entity,
      model: entity ?? this.twinOf(stored),
      identity: identityOf(entity),
      onlyLinks: entity !== undefined && this.holdsOnlyLinks(entity, stored),
    }
    this.known.set(qualified(place), table)
    return table
  }
}
