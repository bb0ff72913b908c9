// Takes the answer to a write from the write's own RETURNING, which saves reading the row again.
//
// RETURNING sees the new row, but all other rows as they were before the statement, and nothing that triggers do
// afterwards. So it stands in for a read only where none of that can differ. Otherwise the answer is read as usual.
import type { Call } from '../access/call.js'
import { type Access, decide, decided, type FirstSource } from '../access/decide.js'
import { tableFacts } from '../database/catalog/table-facts.js'
import { awaitingReceipt, keepReceipt, RECEIPT_COLUMN } from '../database/receipt.js'
import type { Transaction } from '../database/transaction.js'
import type { TableResource } from '../model/model.js'
import { documentProjection } from '../model/projection.js'
import type { Selection } from '../model/query.js'
import type { Table } from '../model/table.js'
import { ROW } from '../sql/row-alias.js'
import { compile, type Sql, sql } from '../sql/sql.js'
import { type BoundPlan, planRead, type TablePlan } from './plan/plan.js'
import { bind } from './run/statement-rows.js'
import { byIds } from './sources.js'

/** Those whose scopes or policies were seen to query the database, so that the write may change what they say. */
const decidedByQueries = new WeakSet<TableResource>()

const hasFormula = ({ meta }: Table): boolean => meta.props.some(({ formula }) => formula)
const hasSubquery = (condition: Sql): boolean => /\bselect\b/.test(compile(condition).text)

/** The tables that the plan reads beside its own row; undefined if it may read the written table, or SQL of the host's. */
function otherTablesOf({ root, statement }: TablePlan, access: Access): Table[] | undefined {
  if (statement.holdsValues) return undefined
  const members = root.subqueries.flatMap((subquery) => subquery.members)
  const conditions = [
    decided(access.rows, root.resource)(ROW),
    ...members.map(({ where }) => where),
  ]
  if (conditions.some(hasSubquery)) return undefined
  const others = members.flatMap(({ branch: { target, link } }) => [
    (target as TableResource).table,
    ...(link.kind === 'pivot' ? [link.pivotTable] : []),
  ])
  const own = root.resource.table
  const isOwn = ({ meta }: Table): boolean => meta.tableName === own.meta.tableName
  return others.some(isOwn) || [own, ...others].some(hasFormula) ? undefined : others
}

const otherTables = new WeakMap<TablePlan, Table[] | undefined>()

/** Whether RETURNING gives what a read would give afterwards. */
async function returnsTheSame({ db }: Call, plan: TablePlan, access: Access): Promise<boolean> {
  if (!otherTables.has(plan)) otherTables.set(plan, otherTablesOf(plan, access))
  const others = otherTables.get(plan)
  if (!others) return false
  for (const { meta } of others) if (!(await tableFacts(db, meta))?.isPlain) return false
  const own = await tableFacts(db, plan.root.resource.table.meta)
  return own !== undefined && own.isPlain && !own.hasSideEffects
}

/** The answer to one create or update. The endpoint makes it, a direct write fills it, and the endpoint takes it. */
export class ReturnedAnswer {
  private filled: { plan: BoundPlan; isCurrent(): boolean } | undefined

  constructor(
    private readonly call: Call,
    private readonly resource: TableResource,
    /** It includes nothing. */
    private readonly selection: Selection,
  ) {}

  /**
   * Runs an INSERT or UPDATE whose table has the alias `ROW`, and keeps the answer that it returns. Resolves to its
   * rows, which have the caller's own `columns`. If a read must give the answer, it runs nothing and resolves to undefined.
   */
  async runWith(write: Sql, columns: readonly string[]): Promise<unknown[][] | undefined> {
    const transaction = awaitingReceipt(this.call.db)
    const bound = transaction && (await this.plan(transaction))
    if (!bound) return undefined

    const answer = bind(bound.plan as TablePlan, bound.values)
    const { text, values } = compile(sql`${write} returning `, answer.values)
    const rows = await this.call.db.rows({
      text: text + [answer.text, ...columns, RECEIPT_COLUMN].join(', '),
      values,
      holdsValues: false,
    })
    keepReceipt(transaction, rows)

    // The answer's last column says whether the caller still sees the row.
    const ownStart = -1 - columns.length
    const visible = rows.filter((row) => row.at(ownStart - 1) === true)
    this.filled = { plan: { ...bound, rows: visible }, isCurrent: transaction.markStandstill() }
    return rows.map((row) => row.slice(ownStart, -1))
  }

  /** Undefined if nothing was returned, or if a later statement may have changed what the answer shows. */
  take(id: string): BoundPlan | undefined {
    if (!this.filled?.isCurrent()) return undefined
    return { ...this.filled.plan, source: byIds(this.resource, [id], 'any') }
  }

  private async plan(transaction: Transaction): Promise<BoundPlan | undefined> {
    const { call, resource } = this
    if (decidedByQueries.has(resource)) return undefined
    const source: FirstSource = { kind: 'ids', resource, ids: [], trashed: 'any', returning: true }
    const projection = documentProjection(this.selection, true, false)
    const hasStoodStill = transaction.markStandstill()
    const access = await decide(call, [source], projection)
    if (call.restsOnQueries || !hasStoodStill()) {
      decidedByQueries.add(resource)
      call.forget()
      return undefined
    }
    const bound = planRead(call, source, projection, access)
    return (await returnsTheSame(call, bound.plan as TablePlan, access)) ? bound : undefined
  }
}
