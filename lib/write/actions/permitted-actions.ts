// What a caller may do to each of some records. It asks what the operations ask, and changes and locks nothing.
import { authorize } from '../../access/authorize.js'
import type { Call } from '../../access/call.js'
import { allows, fieldAccess } from '../../access/visibility.js'
import { storedBan } from '../../model/bans.js'
import {
  namesIn,
  offers,
  type OperationName,
  OPERATIONS,
  type RecordStatus,
  ruleOf,
  STANDARD_ENDPOINTS,
} from '../../model/operations.js'
import {
  hasTable,
  type LoadedResource,
  type Resource,
  type TableResource,
} from '../../model/model.js'
import { NO_RELATED } from '../../model/query.js'
import type { Table } from '../../model/table.js'
import type { Meta } from '../../protocol/documents.js'
import { JsonApiError } from '../../protocol/errors.js'
import { findResources, trashedAtOwnUrl } from '../../read/run/look-ups.js'
import { type Trashing, trashingsOf } from '../../log/trashings.js'
import { Closure } from '../../cascade/closure.js'
import { authorizeUndoing, causesAbove } from '../../log/hiding-causes.js'
import { hidingParents } from '../../cascade/hiding-parents.js'
import { type State, stateOf } from '../../cascade/state.js'
import { refuseProtectedAccounts } from '../../moderation/protected-accounts.js'
import { isOwnAccount } from '../../moderation/bans.js'
import { mayWrite } from '../changes/writable.js'
import { authorizeDelete } from '../delete.js'
import { authorizeEditInTrash } from '../edits-in-trash.js'
import { authorizeForceDelete } from './erasing.js'

/** A check refuses by resolving to false, or by throwing what its endpoint would send. */
async function passes(check: () => unknown): Promise<boolean> {
  try {
    return (await check()) !== false
  } catch (error) {
    if (error instanceof JsonApiError && error.statusCode < 500) return false
    throw error
  }
}

/** The rows that are protected accounts, or have one in their cascade. Most pages have none, so it halves. */
async function protectedAmong(call: Call, table: Table, ids: string[]): Promise<string[]> {
  if (await passes(() => refuseProtectedAccounts(call, Closure.of(call.db, table, ids)))) return []
  if (ids.length <= 1) return ids
  const half = Math.ceil(ids.length / 2)
  const first = await protectedAmong(call, table, ids.slice(0, half))
  return [...first, ...(await protectedAmong(call, table, ids.slice(half)))]
}

const stateOfItem = ({ resource: { table }, record }: LoadedResource): State =>
  table ? stateOf(table, record) : 'live'

function statusOf(item: LoadedResource): RecordStatus {
  const { resource, record } = item
  const state = stateOfItem(item)
  return {
    resource,
    isTrashed: state === 'trashed',
    isAtOwnUrl: state === 'live' || trashedAtOwnUrl(resource) === 'with',
    isBanned: Boolean(resource.table && storedBan(resource.table, record)),
  }
}

/** Judges records of one type. What takes a statement is read for all of them, when the first needs it. */
class Judge {
  private protectedIds?: Promise<string[]>
  private trashings?: Promise<Map<string, Trashing[]>>
  private parents?: Promise<Map<string, unknown>>

  constructor(
    private readonly call: Call,
    private readonly resource: Resource,
    private readonly items: readonly LoadedResource[],
  ) {}

  async actionsOn(item: LoadedResource): Promise<string[]> {
    const custom = Object.entries(this.resource.definition.actions ?? {}).flatMap(
      ([name, action]) => (action?.on === 'resource' ? [{ name, action }] : []),
    )
    const actions: string[] = []
    const status = statusOf(item)
    for (const name of namesIn(OPERATIONS)) {
      if (!offers(this.resource, name) || !OPERATIONS[name].appliesTo?.(status)) continue
      const isReplaced = !(name in STANDARD_ENDPOINTS) && custom.some((each) => each.name === name)
      if (!isReplaced && (await passes(() => this.may(name, item)))) actions.push(name)
    }
    for (const { name, action } of custom) {
      const isFound = action.withTrashed === true || stateOfItem(item) === 'live'
      if (
        isFound &&
        (await passes(() => allows(this.call, action.policy, { record: item.record })))
      )
        actions.push(name)
    }
    return actions
  }

  /** A restore may carry new values too. The trash field stands for actions, and is left out. */
  async writableOn(item: LoadedResource, actions: readonly string[]): Promise<string[]> {
    const { call, resource } = this
    const mayChange =
      actions.includes('update') ||
      (actions.includes('restore') && (await passes(() => this.mayChange(item))))
    const names: string[] = []
    if (!mayChange) return names
    for (const field of [...resource.attributes.values(), ...resource.relationships.values()]) {
      if (field === resource.softDelete?.attribute) continue
      const isKnown = field.definition.visible === false || (await fieldAccess(call, field))
      if (isKnown && (await passes(() => mayWrite(call, field, item)))) names.push(field.name)
    }
    return names
  }

  /** Asks the operation's own checks, where it has more than the rule of the policy. */
  private async may(name: OperationName, item: LoadedResource): Promise<boolean> {
    const { call } = this
    const resource = this.resource as TableResource
    const { id, record } = item
    if (name === 'update') return this.mayChange(item)
    if (name === 'restore') return this.mayRestore(resource.table, item)
    if (name === 'ban' && isOwnAccount(call, resource.table, id)) return false
    if (name === 'delete') await authorizeDelete(call, item)
    else if (name === 'force-delete') await authorizeForceDelete(call, resource, [item])
    else if (!(await allows(call, ruleOf(resource, name), { record }))) return false
    return !this.harmsAccounts(name) || this.isUnprotected(id)
  }

  private harmsAccounts(name: OperationName): boolean {
    if (name === 'anonymize') return this.resource.table?.base === this.call.api.users?.table?.base
    return name !== 'export' && name !== 'unban'
  }

  private async mayChange(item: LoadedResource): Promise<boolean> {
    const { record } = item
    await authorize(this.call, this.resource.definition.policy?.update, { record }, 'update')
    await authorizeEditInTrash(this.call, item)
    return true
  }

  private async mayRestore(table: Table, item: LoadedResource): Promise<boolean> {
    const { call } = this
    const trashed = this.items.filter((each) => stateOfItem(each) === 'trashed').map(({ id }) => id)
    const trashings = await (this.trashings ??= trashingsOf(call, table, trashed))
    await authorizeUndoing(call, item, trashings.get(item.id)?.map(({ by }) => by) ?? [])
    const parents = await (this.parents ??= hidingParents(call, table, trashed))
    // In a cycle, the parent may be hidden by this very row.
    return !parents.has(item.id) || (await causesAbove(call, table, item.id)).length === 0
  }

  private async isUnprotected(id: string): Promise<boolean> {
    const { call, resource, items } = this
    if (!hasTable(resource)) return true
    const ids = items.map((item) => item.id)
    return !(await (this.protectedIds ??= protectedAmong(call, resource.table, ids))).includes(id)
  }
}

/** The `actions` and `writable` of each record's meta, by id. The records are looked up as an operation would. */
export async function actionsMeta(
  call: Call,
  resource: Resource,
  ids: readonly string[],
): Promise<Map<string, Meta>> {
  const items = await findResources(call, resource, ids, { trashed: 'with', related: NO_RELATED })
  const judge = new Judge(call, resource, items)
  const found = new Map<string, Meta>(ids.map((id) => [id, { actions: [], writable: [] }]))
  for (const item of items) {
    const actions = await judge.actionsOn(item)
    found.set(item.id, { actions, writable: await judge.writableOn(item, actions) })
  }
  return found
}
