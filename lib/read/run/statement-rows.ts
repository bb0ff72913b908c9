// Binds a plan's statement, and sorts the rows that it gives into batches.
import type { LoadedResource } from '../../model/model.js'
import type { Source } from '../../model/query.js'
import { unpadded } from '../../model/values/value-type.js'
import type { Limits } from '../../protocol/limits.js'
import type { Position } from '../../protocol/pagination.js'
import type { CompiledSql } from '../../sql/sql.js'
import { Placeholder, readsBackwards } from '../plan/clauses.js'
import type { TablePlan } from '../plan/plan.js'
import { readDriverRow, readRecord } from '../plan/columns.js'
import type { TableNode } from '../plan/tree.js'
import { addCount, addLinkage, type Batch, emptyBatch, type Page } from './batch.js'
import { abridged } from './positions.js'

type Row = readonly unknown[]

export function bind({ statement }: TablePlan, values: readonly unknown[]): CompiledSql {
  return {
    text: statement.text,
    values: statement.values.map((each) =>
      each instanceof Placeholder ? values[each.index] : each,
    ),
    holdsValues: statement.holdsValues,
  }
}

function itemOf(node: TableNode, row: Row, start: number, limit: number): LoadedResource {
  const { resource, columns, subqueries } = node
  const record = readRecord(columns, row, start)
  const text = String(row[start])
  const id = resource.id.value.paddedTo === undefined ? text : unpadded(text)
  const item: LoadedResource = { resource, id, record, linkage: new Map() }
  let index = start + columns.length
  for (const subquery of subqueries) {
    const { relationship } = subquery
    const value = row[index++]
    if (subquery.kind === 'count') {
      addCount(item, relationship, Number(value))
      continue
    }
    const { type } = subquery.members.branch.target
    if (subquery.kind === 'target') {
      addLinkage(item, relationship, value === null ? [] : [{ type, id: value as string }], limit)
    } else if (value !== null) {
      const members = (value as string[]).map((id) => ({ type, id }))
      addLinkage(item, relationship, members, limit)
    } else {
      addLinkage(item, relationship, null, limit)
      if (subquery.members.most < limit) (item.deferred ??= new Set()).add(relationship)
    }
  }
  return item
}

/** The page's rows in their order, without the one that only tells that there are more. */
function pageRows(
  { layout }: TablePlan,
  source: Extract<Source, { kind: 'page' }>,
  rows: readonly Row[],
  batch: Page,
): Row[] {
  const place = layout.place as number
  const { limit, cursor, sort } = source.list
  const ordered: Row[] = []
  for (const row of rows) {
    const number = row[place] as number
    if (number <= limit) ordered[number - 1] = row
  }
  if (readsBackwards(source)) ordered.reverse()
  batch.hasMore = rows.length > limit
  batch.positions =
    cursor &&
    ordered.map((row) => abridged(row.slice(place + 1, place + 1 + sort.length) as Position))
  return ordered
}

/** Fills the batch with a page for each parent. Its own `hasMore` tells that the statement gave up. */
function addParts(
  plan: TablePlan,
  source: Extract<Source, { kind: 'page' }>,
  rows: readonly Row[],
  batch: Batch,
  limits: Limits,
): void {
  const { cursor, sort } = source.list
  const parentColumn = (plan.layout.place as number) + 1 + (cursor ? sort.length : 0)
  const byParent = new Map<string, Row[]>()
  for (const row of rows) {
    const id = row[parentColumn] as string
    const own = byParent.get(id)
    if (own) own.push(row)
    else byParent.set(id, [row])
  }
  batch.hasMore = rows.length > (source.ofEach?.most ?? 0)
  if (batch.hasMore) return
  batch.pages = new Map()
  for (const [id, own] of byParent) {
    const page: Page = { items: [], total: undefined, hasMore: false }
    for (const row of pageRows(plan, source, own, page))
      page.items.push(itemOf(plan.root, row, 0, limits.resources))
    batch.items.push(...page.items)
    batch.pages.set(id, page)
  }
}

export function toBatch(
  plan: TablePlan,
  source: Source,
  rows: readonly Row[],
  limits: Limits,
): Batch {
  const { starts, total } = plan.layout

  function batchOf(node: TableNode): Batch {
    const batch = emptyBatch(node)
    const start = starts.get(node) as number
    // A row belongs to the node whose key it has.
    let own = rows.filter((row) => row[start] !== null)
    const page = node === plan.root && source.kind === 'page' ? source : undefined
    if (page?.ofEach) addParts(plan, page, own, batch, limits)
    else {
      if (page) own = pageRows(plan, page, own, batch)
      for (const row of own) {
        const item = itemOf(node, row, start, limits.resources)
        if (source.kind === 'ids' && source.lock)
          item.lockedRow = () => readDriverRow(node.columns, row, start)
        batch.items.push(item)
      }
    }
    for (const join of node.joins) batch.joined.set(join.branch, batchOf(join.node))
    return batch
  }

  const batch = batchOf(plan.root)
  if (total !== undefined) batch.total = Number(rows.find((row) => row[total] !== null)?.[total])
  return batch
}
