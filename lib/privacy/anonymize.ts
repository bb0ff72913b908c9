// The one implementation of anonymizing. Callers have locked the rows and checked policies.
import { ScalarReference } from '@mikro-orm/core'
import type { Call } from '../access/call.js'
import type { Counts } from '../definition/basic-types.js'
import type { TrashOptions } from '../definition/trash-service.js'
import type { AnyRecord, LoadedResource, TableResource } from '../model/model.js'
import type { Table } from '../model/table.js'
import { loadFresh } from '../orm/fresh-loads.js'
import { loadEntities } from '../read/run/entities.js'
import { ownedRecords, ownerships } from '../read/run/owned-records.js'
import { eraseRecords } from '../erase/owned-records.js'
import {
  type Cleared,
  clearHistory,
  clearLogOfCascade,
  clearsOnErasure,
} from '../erase/log-clearing.js'
import { journalled, type Root } from '../log/journal.js'
import { Closure } from '../cascade/closure.js'
import { forgetValuesUnderWay } from '../log/history/recording.js'
import { refuseProtectedAccounts } from '../moderation/protected-accounts.js'
import { revokeTokens } from '../moderation/revocation.js'

type Replacer = (record: AnyRecord, context: Call['context']) => unknown

/** By property, the value that replaces it or the function that gives that value. */
export function replacementsOf(call: Call, { definition, table }: TableResource): AnyRecord {
  const banReason = table.ban && clearsOnErasure(call) ? { [table.ban.reason.property]: null } : {}
  return { ...banReason, ...definition.anonymize }
}

/** The records that these rows own in custom stores, and that anonymizing erases, or those that it keeps. */
export async function recordsOf(
  call: Call,
  table: Table,
  ids: readonly string[],
  fate: 'erase' | 'keep',
): Promise<LoadedResource[]> {
  const records: LoadedResource[][] = []
  for (const ownership of ownerships(call.api)) {
    const { onAnonymize = 'keep' } = ownership.resource.definition.owner ?? {}
    if (ownership.table === table.base && onAnonymize === fate)
      records.push(await ownedRecords(call, ownership, ids))
  }
  return records.flat()
}

export function clearLog(call: Call, table: Table, ids: readonly string[]): Promise<Cleared> {
  return clearsOnErasure(call)
    ? clearLogOfCascade(call, Closure.of(call.db, table, ids))
    : clearHistory(call, table, ids)
}

async function valuesFor(
  call: Call,
  resource: TableResource,
  record: AnyRecord,
): Promise<AnyRecord> {
  const values: AnyRecord = {}
  for (const [property, declared] of Object.entries(replacementsOf(call, resource))) {
    const value: unknown =
      typeof declared === 'function' ? await (declared as Replacer)(record, call.context) : declared
    // The ORM would take undefined for "leave it as it is".
    values[property] = value ?? null
  }
  return values
}

/** Through the ORM, so that its types, hooks and subscribers see the change. */
async function overwrite(
  call: Call,
  resource: TableResource,
  roots: readonly Root[],
): Promise<void> {
  const { em } = call
  const { properties } = resource.table.meta
  const ids = roots.map(({ id }) => id)
  const entities = await loadEntities(call, resource, ids)
  // Null is no change to a property that has not been loaded.
  const lazy = Object.keys(resource.definition.anonymize ?? {}).filter(
    (property) => properties[property]?.lazy,
  )
  if (lazy.length > 0)
    await loadFresh(em, () =>
      em.populate([...entities.values()], lazy as never[], { filters: false }),
    )
  for (const { id, record } of roots) {
    const entity = entities.get(id) as AnyRecord
    for (const [property, value] of Object.entries(await valuesFor(call, resource, record))) {
      const prop = properties[property]
      if (prop?.kind === 'scalar')
        entity[property] = prop.ref ? new ScalarReference(value, true) : value
      else
        em.assign(entity, { [property]: value } as never, {
          mergeEmbeddedProperties: false,
          mergeObjectProperties: false,
        })
    }
  }
  await em.flush()
}

export async function refuseProtected(
  call: Call,
  { table }: TableResource,
  ids: readonly string[],
): Promise<void> {
  if (table.base === call.api.users?.table?.base)
    await refuseProtectedAccounts(call, Closure.of(call.db, table, ids))
}

export async function anonymize(
  call: Call,
  resource: TableResource,
  roots: readonly Root[],
  options: TrashOptions,
): Promise<Counts> {
  const { table } = resource
  const ids = roots.map(({ id }) => id)
  if (ids.length === 0) return {}
  await refuseProtected(call, resource, ids)
  return journalled(call, 'anonymize', resource, roots, options, async (tally) => {
    await overwrite(call, resource, roots)
    await revokeTokens(call, table, ids)
    forgetValuesUnderWay(call, table, ids)
    await clearLog(call, table, ids)
    tally.add(table, ids.length)
    await eraseRecords(call, await recordsOf(call, table, ids, 'erase'), tally)
  })
}
