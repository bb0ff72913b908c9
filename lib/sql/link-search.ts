// The statement that tells which links of embedded values lead to a row.
import type { EntityManager } from '@mikro-orm/postgresql'
import { entityIn, hasScalarKey, idFromKey, keyValuesOf } from '../model/keys/key-values.js'
import type { Table } from '../model/table.js'
import type { EmbeddedLink } from '../model/values/embedded-links.js'
import { parseKey } from '../model/values/value-type.js'
import type { Tables } from './joins.js'
import { hasIds } from './keys.js'
import { ROW } from './row-alias.js'
import { and, type Condition, join, NEVER, raw, sql, type Sql } from './sql.js'
import { compileWhere } from './where/compile.js'
import { parseWhere } from './where/parse.js'

type Database = Tables & { em: EntityManager }

export interface LinkSearch {
  /** Selects the label of each link whose target passes. Undefined when none can. */
  statement: Sql | undefined
  /** One for each link. Undefined for what cannot be a key. */
  labels: (string | undefined)[]
}

/** The one property that the link points at: MikroORM 7's `targetKey`, or else a key that is a scalar. */
function referencedBy({ relation }: EmbeddedLink, { meta }: Table): string | undefined {
  const { targetKey } = relation as { targetKey?: string }
  return targetKey ?? (hasScalarKey(meta) ? meta.primaryKeys[0] : undefined)
}

function valueOf({ target }: EmbeddedLink, property: string): unknown {
  const entity = entityIn(target) as Record<string, unknown> | undefined
  return entity ? entity[property] : target
}

/** Only the ORM's conditions can compare a key that makes no id, so each link gets a test of its own. */
function byConditions(
  db: Database,
  table: Table,
  links: readonly EmbeddedLink[],
  passes: Condition,
): LinkSearch {
  const tests = links.map((link, index) => {
    const property = referencedBy(link, table)
    const key = property ? { [property]: valueOf(link, property) } : entityIn(link.target)
    const where = parseWhere(table, key ?? [keyValuesOf(table.meta, link.target)], { em: db.em })
    const isTarget = compileWhere(where, { db, through: () => NEVER })
    return sql`case when exists (select from ${db.table(table.meta)} ${raw(ROW)}
      where ${and([isTarget(ROW), passes(ROW)])}) then ${raw(`'${index}'`)} end`
  })
  const statement = sql`select unnest(array[${join(tests, ', ')}])`
  return { statement, labels: links.map((_, index) => String(index)) }
}

/** The links are of one relation, and lead to the table. */
export function linkSearch(
  db: Database,
  table: Table,
  links: readonly EmbeddedLink[],
  passes: Condition,
): LinkSearch {
  const { targetKey = '' } = links[0]?.relation as { targetKey?: string }
  const other = table.columns.get(targetKey)
  if (!other && !table.hasId) return byConditions(db, table, links, passes)
  const key = other ?? table.key
  const labels = links.map((link) => {
    const id = other ? String(valueOf(link, targetKey)) : idFromKey(table.meta, link.target)
    return id === undefined ? undefined : parseKey(key.value, id)
  })
  const ids = [...new Set(labels)].filter((id) => id !== undefined)
  const statement = sql`select ${raw(key.at(ROW))}::text
    from ${db.table(table.meta)} ${raw(ROW)} where ${and([hasIds(key, ROW, ids), passes(ROW)])}`
  return { statement: ids.length > 0 ? statement : undefined, labels }
}
