// Compares the unique indexes that an entity declares with those that its table really has.
import type { EntityMetadata } from '@mikro-orm/core'
import { type Catalog, type Index, indexesOn, isTable } from '../../database/catalog/catalog.js'
import { type Place, qualified } from '../../database/catalog/foreign-keys.js'
import type { Database } from '../../database/database.js'
import { liveUniqueOf } from '../../definition/entity-metadata.js'
import type { Table } from '../../model/table.js'
import { quote } from '../../sql/sql.js'
import type { Finding } from './finding.js'

interface Declared {
  name?: string
  /** None for an index that is declared as SQL, which only its name can tell. */
  columns: string[]
  /** Those of the columns in which case makes no difference. */
  folded?: string[]
  /** True where the entity has a condition of its own for the index. */
  partial?: boolean
  sql?: string
}

function declaredOn(meta: EntityMetadata, place: Place): Declared[] {
  const columnsOf = (properties: readonly string[]): string[] =>
    properties.flatMap((property) => meta.properties[property]?.fieldNames ?? [])
  const ofProperties = meta.props
    .filter(
      ({ unique, primary, persist, formula }) =>
        unique && !primary && !formula && persist !== false,
    )
    .filter(
      ({ kind, owner, embedded, object }) =>
        (kind === 'scalar' || (owner && kind !== 'm:n')) && !(embedded && object),
    )
    .map(({ fieldNames }): Declared => ({ columns: fieldNames }))
  const ofEntity = meta.uniques.map((unique): Declared => {
    const { name, expression } = unique
    const live = liveUniqueOf(unique)
    if (live) {
      const isCaseBlind = (property: string): boolean =>
        meta.properties[property]?.columnTypes[0] === 'citext'
      const folded = columnsOf(live.folded.filter((property) => !isCaseBlind(property)))
      return { name, columns: columnsOf(live.properties), folded, sql: `${live.sql(meta, place)};` }
    }
    const properties = [unique.properties ?? []].flat() as string[]
    const isPlain = !expression && properties.every((property) => property in meta.properties)
    return { name, columns: isPlain ? columnsOf(properties) : [], partial: 'where' in unique }
  })
  return [...ofProperties, ...ofEntity]
}

/** An index over fewer columns is stricter, so it will do. So will one that leaves out the trash. */
function enforces(
  table: Table,
  index: Index,
  { name, columns, folded = [], partial }: Declared,
): boolean {
  if (!index.unique || !index.valid) return false
  if (columns.length === 0 || (partial && index.name === name)) return index.name === name
  const isKey = (column: string): boolean =>
    index.keys.includes(column) || index.keys.includes(quote(column))
  if (partial) return columns.every(isKey)
  const state = [table.trash?.column, table.trash?.marker, table.ban?.at].map((each) => each?.name)
  return (
    index.columns.some((column) => columns.includes(column)) &&
    index.columns.every((column) => columns.includes(column) || state.includes(column)) &&
    !folded.some(isKey)
  )
}

export function missingUniques(db: Database, catalog: Catalog, table: Table): Finding[] {
  const meta = table.meta.root.tableName === table.meta.tableName ? table.meta.root : table.meta
  const everySchema = meta.schema === '*' && db.em.schema === undefined
  // A view has no indexes, and a missing table or column has a finding of its own.
  const stored = catalog.storedTables.filter((each) =>
    everySchema ? each.table === meta.tableName : isTable(db, catalog, meta, each),
  )
  return stored.slice(0, 100).flatMap((place) => {
    const indexes = everySchema
      ? catalog.indexes.filter((index) => qualified(index) === qualified(place))
      : indexesOn(db, catalog, meta)
    return declaredOn(meta, place)
      .filter(({ name, columns }) => name !== undefined || columns.length > 0)
      .filter(({ columns }) => columns.every((column) => place.columns.includes(column)))
      .filter((declared) => !indexes.some((index) => enforces(table, index, declared)))
      .map((declared) => findingOf(meta, place, declared))
  })
}

function findingOf(meta: EntityMetadata, place: Place, declared: Declared): Finding {
  const { name, columns, partial } = declared
  const isPlain = columns.length > 0 && !partial
  const plainSql = `alter table ${qualified(place)} add ${name ? `constraint ${quote(name)} ` : ''}unique (${columns.map(quote).join(', ')});`
  const sql = declared.sql ?? (isPlain ? plainSql : undefined)
  const which = columns.length > 0 ? `on ${columns.join(', ')}` : name
  const fault = `${meta.className} declares a unique index ${which}, which ${qualified(place)} does not have, so duplicates get through. Run your migrations`
  return {
    code: 'unique-missing',
    subject: name ?? `${place.table}.${columns.join(',')}`,
    message: sql ? `${fault}, or mend it with: ${sql}` : `${fault}.`,
    sql,
  }
}
