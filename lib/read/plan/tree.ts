// The tree of a plan: one node for each set of rows that its statement reads.
import type { Database } from '../../database/database.js'
import { joinsInSql } from '../../model/compile/compile-relationship.js'
import {
  type Branch,
  type Field,
  hasTable,
  type Relationship,
  type Resource,
  type TableResource,
} from '../../model/model.js'
import { includeSteps, selectedFields, relatedDataOf } from '../../model/projection.js'
import { type Projection, type RelatedData, targetsOf } from '../../model/query.js'
import { type Limits, shortLinkage } from '../../protocol/limits.js'
import { ROW } from '../../sql/row-alias.js'
import type { Sql } from '../../sql/sql.js'
import { neededColumns, type RecordColumn, recordColumns } from './columns.js'
import { memberOrder, type Members } from './related-sql.js'
import { compileView, type View } from './view.js'

interface MemberList extends Members {
  order: Sql
  /** A list that is longer comes as null. */
  most: number
}

/** A subquery beside a row's own columns. */
export type Subquery =
  | Readonly<{ kind: 'target'; relationship: Relationship; members: Members }>
  | Readonly<{ kind: 'linkage'; relationship: Relationship; members: MemberList }>
  | Readonly<{ kind: 'count'; relationship: Relationship; members: readonly Members[] }>

/** Included rows that the same statement reads: those whose ids a subquery of their parent gives. */
export interface Join {
  readonly branch: Branch
  readonly subquery: Subquery
  readonly node: TableNode
}

interface Node {
  readonly related: RelatedData
  /** Absent for a look-up, which is not rendered. */
  readonly view: View | undefined
}

export interface TableNode extends Node {
  readonly kind: 'table'
  readonly resource: TableResource
  readonly columns: readonly RecordColumn[]
  readonly subqueries: readonly Subquery[]
  readonly joins: readonly Join[]
}

export interface StoreNode extends Node {
  readonly kind: 'store'
  readonly resource: Resource
}

export type PlanNode = TableNode | StoreNode

/** What is left of an `Access` without its values. */
export interface AccessShape {
  members: ReadonlyMap<Branch, Sql>
  hidden: ReadonlySet<Field>
}

/** Each row of a statement is as wide as all its nodes together, so further includes get statements of their own. */
const MAX_COLUMNS = 160

/** A statement joins no more rows than this to one node. A larger include gets a statement of its own. */
export const FEW_ROWS = 1000

/** What a tree is built with, beside its projection. */
export interface TreeContext {
  db: Database
  limits: Limits
  access: AccessShape
}

/** What is known of a node's rows before they are read. */
interface Rows {
  atMost: number
  mayBeTrashed: boolean
}

/** How many ids of one list a statement reads. Where there are several rows, a long list is left for a later one. */
function shareOf(limits: Limits, { definition }: Relationship, rows: number): number {
  if (rows === 1) return limits.resources
  const short = shortLinkage(limits)
  const share = rows <= FEW_ROWS || definition.writable ? short : Math.ceil(limits.linkage / rows)
  return Math.min(share, limits.resources)
}

export function widthOf({ columns, subqueries }: TableNode): number {
  return columns.length + subqueries.length
}

/** Whether some of it lies beyond one statement's reach. */
export function crossesStores({ linkage, counts }: RelatedData): boolean {
  const crosses = ({ branches }: Relationship): boolean => !branches.every(joinsInSql)
  return linkage.some(crosses) || counts.some(crosses)
}

function subqueriesOf(
  { db, limits, access }: TreeContext,
  { linkage, counts }: RelatedData,
  rows: number,
): Subquery[] {
  const membersOf = ({ branches }: Relationship): Members[] =>
    branches
      .filter(joinsInSql)
      .map((branch) => ({ branch, where: access.members.get(branch) as Sql }))
  const subqueries: Subquery[] = []
  for (const relationship of linkage) {
    for (const members of membersOf(relationship)) {
      if (relationship.many) {
        const order = memberOrder(db, relationship, members.branch, ROW)
        const most = shareOf(limits, relationship, rows)
        subqueries.push({ kind: 'linkage', relationship, members: { ...members, order, most } })
      } else subqueries.push({ kind: 'target', relationship, members })
    }
  }
  for (const relationship of counts) {
    const members = membersOf(relationship)
    if (members.length > 0) subqueries.push({ kind: 'count', relationship, members })
  }
  return subqueries
}

/** A look-up and a hook get whole records, and a version covers the attributes that are not shown too. */
function columnsOf(
  resource: TableResource,
  projection: Projection,
  shown: readonly Field[],
  mayBeTrashed: boolean,
): RecordColumn[] {
  if (projection.kind === 'lookup') return recordColumns(resource, projection.idsOnly && [])
  if (projection.hooked) return recordColumns(resource)
  const attributes = projection.single
    ? [...resource.attributes.values()]
    : shown.filter((field) => field.kind === 'attribute')
  return recordColumns(resource, neededColumns(resource, attributes, mayBeTrashed))
}

/** The node without its joins. */
function nodeOf(
  context: TreeContext,
  resource: Resource,
  projection: Projection,
  rows: Rows,
): PlanNode {
  const isDocument = projection.kind === 'document'
  const selected = isDocument ? selectedFields(resource, projection) : []
  const shown = selected.filter((field) => !context.access.hidden.has(field))
  const related = relatedDataOf(resource, projection, shown)
  const view = isDocument ? compileView(resource, shown, projection.selection.include) : undefined
  if (!hasTable(resource)) return { kind: 'store', resource, related, view }
  const columns = columnsOf(resource, projection, shown, rows.mayBeTrashed)
  // A look-up has no later statement, so each of its rows gets all its linkage.
  const subqueries = subqueriesOf(context, related, isDocument ? rows.atMost : 1)
  return { kind: 'table', resource, related, view, columns, subqueries, joins: [] }
}

export function buildTree(
  context: TreeContext,
  resource: Resource,
  rootProjection: Projection,
  rowsAtMost: number,
): PlanNode {
  let width = 0

  function canJoin(node: PlanNode): node is TableNode {
    if (node.kind !== 'table' || node.resource.hydrate || crossesStores(node.related)) return false
    return width + widthOf(node) <= MAX_COLUMNS
  }

  function withJoins(node: TableNode, projection: Projection, parents: number): TableNode {
    width += widthOf(node)
    if (projection.kind === 'lookup' || projection.hooked || parents > FEW_ROWS) return node
    const joins: Join[] = []
    for (const step of includeSteps(node.resource, projection)) {
      // A part has a statement of its own.
      if (step.part) continue
      const { relationship, onward } = step
      const atMost = relationship.many ? FEW_ROWS : parents
      const rows = { atMost, mayBeTrashed: targetsOf(relationship) !== 'without' }
      for (const subquery of node.subqueries) {
        if (subquery.kind === 'count' || subquery.relationship !== relationship) continue
        const { branch } = subquery.members
        const child = nodeOf(context, branch.target, onward, rows)
        if (canJoin(child)) joins.push({ branch, subquery, node: withJoins(child, onward, atMost) })
      }
    }
    return { ...node, joins }
  }

  const root = nodeOf(context, resource, rootProjection, { atMost: rowsAtMost, mayBeTrashed: true })
  return root.kind === 'table' ? withJoins(root, rootProjection, rowsAtMost) : root
}
