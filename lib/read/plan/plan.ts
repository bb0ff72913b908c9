// The plan stage: pure, synchronous, and cached by shape.
import { LruMap } from 'toad-cache'
import type { Api, Call } from '../../access/call.js'
import type { Access } from '../../access/decide.js'
import { type Branch, type Field, hasTable, type Resource } from '../../model/model.js'
import type { DocumentProjection, IncludeTree, Projection, Source } from '../../model/query.js'
import { remembered } from '../../model/remembered.js'
import { compile, type CompiledSql, type Sql } from '../../sql/sql.js'
import { membersClause, Parameters, type RowsClause, rowsClause } from './clauses.js'
import { buildStatement, type Layout } from './statement.js'
import { type AccessShape, buildTree, type StoreNode, type TableNode } from './tree.js'
import { isOnCitus } from '../../database/citus/tables.js'

/** How to read and render, for every caller whose read has the same shape. */
export type Plan =
  | { readonly kind: 'store'; readonly root: StoreNode }
  | {
      readonly kind: 'table'
      readonly root: TableNode
      /** Its values are placeholders, and constants from the definitions. */
      readonly statement: Readonly<CompiledSql>
      readonly layout: Layout
    }

export type TablePlan = Extract<Plan, { kind: 'table' }>

/** A plan with what one caller brings to it. */
export interface BoundPlan {
  plan: Plan
  values: readonly unknown[]
  source: Source
  projection: Projection
  access: Access
  /** What a write has returned, in place of running the statement. */
  rows?: unknown[][]
}

/** All that a plan is made from. No value of a caller's is in it. */
interface ReadShape {
  resource: Resource
  projection: Projection
  access: AccessShape
  /** Absent for a custom store. */
  rows: RowsClause | undefined
}

export const MAX_PLANS = 500
const MAX_KEY_LENGTH = 10_000

export const plansOf = remembered<Api, LruMap<Plan>>(() => new LruMap(MAX_PLANS))

let nextSerial = 0

/** A short name for a part of the model, in a key. */
const serialOf = remembered<Resource | Field | Branch, string>(() => `${nextSerial++},`)

function listKey(fields: readonly Field[]): string {
  let key = ''
  for (const field of fields) key += serialOf(field)
  return key
}

function includeKey(tree: IncludeTree): string {
  let key = ''
  for (const { relationships, children, parts } of tree.values())
    key += `${listKey(relationships)}${parts ? 'part' : ''}(${includeKey(children)})`
  return key
}

const documentKey = remembered((projection: DocumentProjection): string => {
  const { selection, single, include, hooked } = projection
  let key = `${single} ${hooked} ${includeKey(include)} ${listKey(selection.counts)}`
  if (include !== selection.include) key += ` of ${includeKey(selection.include)}`
  for (const [resource, names] of selection.fields)
    key += ` ${serialOf(resource)}[${[...names].join()}]`
  return key
})

function projectionKey(projection: Projection): string {
  if (projection.kind === 'document') return documentKey(projection)
  return `${projection.idsOnly ? 'ids' : 'lookup'} ${listKey(projection.related.linkage)} ${listKey(projection.related.counts)}`
}

function accessShape(access: Access, projection: Projection, parameters: Parameters): AccessShape {
  const members = new Map<Branch, Sql>()
  for (const branch of access.members.keys()) {
    parameters.note(serialOf(branch))
    members.set(branch, parameters.extract(membersClause(access, branch, projection)))
  }
  const hidden = new Set<Field>()
  for (const [field, seen] of access.fields) {
    if (seen !== false) continue
    parameters.note(serialOf(field))
    hidden.add(field)
  }
  return { members, hidden }
}

function buildPlan({ db, api }: Call, { resource, projection, access, rows }: ReadShape): Plan {
  const rowsAtMost = rows && rows.kind !== 'parents' ? rows.rowsAtMost : Infinity
  const root = buildTree({ db, limits: api.limits, access }, resource, projection, rowsAtMost)
  if (root.kind === 'store') return { kind: 'store', root }
  const { statement, layout } = buildStatement(db, root, rows as RowsClause)
  return { kind: 'table', root, statement: compile(statement), layout }
}

/** Of the call it takes the limits and the schema, and nothing of the caller. */
export function planRead(
  call: Call,
  source: Source,
  projection: Projection,
  access: Access,
): BoundPlan {
  const { resource } = source
  const parameters = new Parameters()
  parameters.note(`${serialOf(resource)}${projectionKey(projection)}`)
  // A tenant's schema is that of its EntityManager, or of an ORM of its own.
  parameters.note(JSON.stringify(call.db.em.schema))
  parameters.note(JSON.stringify(call.db.em.config.get('schema')))
  parameters.note(isOnCitus(call.db.em))
  const shape: ReadShape = {
    resource,
    projection,
    access: accessShape(access, projection, parameters),
    rows: hasTable(resource) ? rowsClause(call.db, access, source, parameters) : undefined,
  }

  const { key, values, holdsValues } = parameters
  const plans = holdsValues || key.length > MAX_KEY_LENGTH ? undefined : plansOf(call.api)
  let plan = plans?.get(key)
  if (!plan) {
    plan = buildPlan(call, shape)
    plans?.set(key, plan)
  }
  return { plan, values, source, projection, access }
}
