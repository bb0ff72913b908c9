// The rows that one flush creates, updates and deletes, for the `changed` hook.
import { ChangeSetType, type Collection, wrap } from '@mikro-orm/core'
import type { EntityManager } from '@mikro-orm/postgresql'
import { type Api, Call } from '../access/call.js'
import type { RowAction } from '../definition/changes.js'
import { announceRows } from '../log/changes/changed-hook.js'
import { tableOf } from '../model/compile/compile-table.js'
import { entityId } from '../model/keys/key-values.js'
import type { AnyRecord } from '../model/model.js'
import type { Table } from '../model/table.js'
import { pendingChanges } from '../orm/unit-of-work/identity-map.js'
import { callBehind } from '../transactions/transaction.js'

const ACTIONS: Record<ChangeSetType, RowAction> = {
  [ChangeSetType.CREATE]: 'created',
  [ChangeSetType.UPDATE]: 'updated',
  [ChangeSetType.UPDATE_EARLY]: 'updated',
  [ChangeSetType.DELETE]: 'erased',
  [ChangeSetType.DELETE_EARLY]: 'erased',
}

const NOBODY = { request: undefined, user: null, userId: null }

interface Group {
  action: RowAction
  table: Table
  schema: string | undefined
  ids: string[]
}

/** `collections` are those that the flush changed. Their owners count as updated. */
function groupsOf(em: EntityManager, collections: readonly Collection<AnyRecord>[]): Group[] {
  const actions = new Map<AnyRecord, RowAction>(
    collections.map(({ owner }) => [owner as AnyRecord, 'updated']),
  )
  for (const { entity, type } of pendingChanges(em)) actions.set(entity, ACTIONS[type])
  const groups = new Map<string, Group>()
  for (const [entity, action] of actions) {
    const meta = em.getMetadata().get(entity.constructor as never)
    const table = tableOf(em, meta).base
    if (!table.hasId) continue
    const schema = meta.schema && meta.schema !== '*' ? undefined : wrap(entity).getSchema()
    const key = JSON.stringify([action, table.meta.className, schema])
    const group = groups.get(key) ?? { action, table, schema, ids: [] }
    group.ids.push(entityId(entity))
    groups.set(key, group)
  }
  return [...groups.values()]
}

/** Call it once the ORM has written. It announces after `settle`, so that a hook that throws leaves no cascade undone. */
export async function announceFlush(
  api: Api,
  em: EntityManager,
  collections: readonly Collection<AnyRecord>[],
  settle: () => Promise<void> | undefined,
): Promise<void> {
  const groups = groupsOf(em, collections)
  await settle()
  const caller = callBehind(em)?.caller ?? NOBODY
  for (const { action, table, schema, ids } of groups) {
    const within = em.fork({
      schema: schema ?? em.schema,
      keepTransactionContext: true,
      disableContextResolution: true,
    })
    await announceRows(new Call(api, caller, within), action, table, ids)
  }
}
