import type { Call } from '../access/call.js'
import { decide, decided } from '../access/decide.js'
import type { TableResource } from '../model/model.js'
import { type Filter, NO_RELATED, type Trashed } from '../model/query.js'
import { and, type Condition } from '../sql/sql.js'
import { filterSql } from './plan/filter-sql.js'
import { wholeList } from './sources.js'

/** The rows that a list with these filters would have. */
export async function listedRows(
  call: Call,
  resource: TableResource,
  filters: readonly Filter[],
  trashed: Trashed,
): Promise<Condition> {
  const source = wholeList(resource, filters, trashed, 0)
  const access = await decide(call, [source], { kind: 'lookup', related: NO_RELATED })
  return (alias) =>
    and([
      decided(access.rows, resource)(alias),
      ...filters.map((filter) => filterSql(call.db, access, filter, alias)),
    ])
}
