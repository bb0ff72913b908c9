import type { Table } from '../../model/table.js'
import { joinCondition, ofSubtype, type Tables } from '../joins.js'
import { allOf, and, type Condition, raw, sql, type Sql } from '../sql.js'
import type { Step } from './nodes.js'

/** Rows that are related to another row. */
export interface Rows {
  /** `from … where …` over them, for the row under the first alias. They get the second. */
  from(source: string, alias: string): Sql
  /** Those of them that also pass the condition. */
  where(condition: Condition): Rows
}

export function rowsAlong(
  db: Tables,
  step: Step,
  condition: Condition,
  links?: (pivot: Table) => Condition,
): Rows {
  const { link, target } = step.relation
  return {
    from(source, alias) {
      const ends = [
        { table: step.source, alias: source },
        { table: target, alias },
      ] as const
      const parts = [
        joinCondition(db, link, ...ends, links),
        ofSubtype(target)(alias),
        condition(alias),
      ]
      return sql`from ${db.table(target.meta)} ${raw(alias)} where ${and(parts)}`
    },
    where: (more) => rowsAlong(db, step, allOf([condition, more]), links),
  }
}

export function anyRow(rows: Rows): Condition {
  return (alias) => sql`exists (select ${rows.from(alias, `${alias}w`)})`
}
