// Who may know of a change, and the rows that its entries are about. An id gives no rights.
import { refusal } from '../../access/authorize.js'
import type { Call } from '../../access/call.js'
import { mayRead, resourcesOf, visible, visibleInTable } from '../../access/visibility.js'
import { storedRecords } from '../../cascade/stored-record.js'
import { tenancyOf } from '../../log/audit-entity.js'
import {
  entriesOfChange,
  laterSteps,
  type LoggedStep,
  type Run,
  runsOf,
} from '../../log/changes/entries.js'
import { CLOSING_ACTIONS } from '../../log/history/reused-ids.js'
import { entryAt } from '../../log/subjects.js'
import { hasTable, type LoadedResource, type Resource } from '../../model/model.js'
import { type Lock, NO_RELATED } from '../../model/query.js'
import type { Table } from '../../model/table.js'
import { failure, type JsonApiError, quoted } from '../../protocol/errors.js'
import { findResources } from '../../read/run/look-ups.js'
import { ROW } from '../../sql/row-alias.js'
import { and, FALSE, or, sql, type Sql, TRUE } from '../../sql/sql.js'
import { lockIfAllowed } from '../locking.js'
import type { Report } from './report.js'

/** One undo under way. */
export interface Undoing {
  call: Call
  changeId: string
  /** Whether the caller made the change or can read it in the log, and so knows which rows it was about. */
  knowsEntries: boolean
  reason: string | undefined
  quiet: boolean | undefined
  report: Report
}

/** A step with its locked row, and the entries on that row since. */
export interface Undoable {
  step: LoggedStep
  item: LoadedResource
  later: LoggedStep[]
}

export function noSuchChange(changeId: string): JsonApiError {
  return failure('resource-not-found', `There is no change with the id ${quoted(changeId)}.`)
}

/** The entries under `a` that belong to the caller's tenant. */
function isOwnTenants({ api, em }: Call): Sql {
  const audit = api.audit as Table
  const tenancy = tenancyOf(audit.meta)
  if (!tenancy) return TRUE
  const tenant = tenancy.of(em)
  // Work for all tenants logs to each row's own.
  if (tenant === null && tenancy.property !== undefined) return TRUE
  return sql`${entryAt(audit, 'a', 'tenant')} is not distinct from ${tenant}`
}

async function isReadableEntry(call: Call): Promise<Sql> {
  const { api, caller } = call
  const audit = api.audit as Table
  if (call.trusted) return TRUE
  return or([
    caller.userId === null ? FALSE : sql`${entryAt(audit, 'a', 'actorId')} = ${caller.userId}`,
    resourcesOf(call, audit).length > 0
      ? (await visibleInTable(call, audit, 'without'))('a')
      : FALSE,
  ])
}

/** To such a caller, a row that cannot be found is gone, and no secret. */
async function seesAll(call: Call, resource: Resource): Promise<boolean> {
  return hasTable(resource)
    ? (await visible(call, resource, 'with'))(ROW) === TRUE
    : !resource.definition.scope && mayRead(call, resource)
}

function findSubjects(
  call: Call,
  resource: Resource,
  steps: readonly LoggedStep[],
  lock?: Lock,
): Promise<LoadedResource[]> {
  const ids = steps.map(({ subjectId }) => subjectId)
  return findResources(call, resource, ids, { trashed: 'with', related: NO_RELATED, lock })
}

async function seesAnySubject(call: Call, changeId: string): Promise<boolean> {
  for await (const run of runsOf(call, changeId, isOwnTenants(call))) {
    const resource = call.api.registry.resources.get(run[0].subjectType)
    if (!resource) continue
    if (await seesAll(call, resource)) return true
    if ((await findSubjects(call, resource, run)).length > 0) return true
  }
  return false
}

/** Throws 404 unless the caller may see something of the change. Resolves to `Undoing.knowsEntries`. */
export async function requireChange(call: Call, changeId: string): Promise<boolean> {
  const own = isOwnTenants(call)
  const readable = and([own, await isReadableEntry(call)])
  const { rows } = await call.db.run(
    sql`select bool_and((${readable}) is true), bool_or(${readable}), bool_and(${own}) ${entriesOfChange(call, changeId)}`,
  )
  const [readsAll, readsSome, isOfOneTenant] = rows[0] as (boolean | null)[]
  if (!readsSome && !(await seesAnySubject(call, changeId))) throw noSuchChange(changeId)
  if (!isOfOneTenant) throw refusal(call, 'undo a change that reached another tenant')
  return readsAll === true
}

/** Throws unless each of these rows, which the caller cannot find, is gone and the caller may know that. */
async function requireGone(
  { call, knowsEntries }: Undoing,
  resource: Resource,
  ids: readonly string[],
): Promise<void> {
  if (ids.length === 0 || (await seesAll(call, resource))) return
  const stored = hasTable(resource) ? await storedRecords(call, resource, ids, 'any') : []
  if (!knowsEntries || stored.length > 0)
    throw refusal(call, `undo a change to ${resource.type} that you cannot see`)
}

interface Gate {
  /** Throws if the caller may not take these steps back. */
  decide(found: readonly Undoable[]): Promise<void>
  /** The policy rules that `decide` asks. */
  rules: readonly unknown[]
  /** Takes the locks that must come before the rows' own. */
  prepare?(): Promise<void>
}

/** Finds and locks the rows of a run. A row that has been erased since is left out, even if another has its id now. */
export async function lockRun(
  undoing: Undoing,
  resource: Resource,
  run: Run,
  gate: Gate,
): Promise<Undoable[]> {
  const { call, report } = undoing
  const find = async (lock?: Lock): Promise<Undoable[]> => {
    const items = new Map(
      (await findSubjects(call, resource, run, lock)).map((item) => [item.id, item]),
    )
    const missing = run.map(({ subjectId }) => subjectId).filter((id) => !items.has(id))
    await requireGone(undoing, resource, missing)
    return [...(await laterSteps(call, resource, run))].flatMap(([step, later]) => {
      const item = items.get(step.subjectId)
      const isSameRow = !later.some(({ action }) => CLOSING_ACTIONS.includes(action))
      return item && isSameRow ? { step, item, later } : []
    })
  }
  const found = await lockIfAllowed<Undoable[]>(call, { lock: 'no key update', find, ...gate })
  const present = new Set(found.map(({ step }) => step))
  for (const step of run) if (!present.has(step)) report.skip(step, 'erased')
  return found
}
