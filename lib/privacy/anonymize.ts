// The one implementation of anonymizing. Callers have locked the rows and checked policies.
import { ScalarReference } from '@mikro-orm/core'
import type { Call } from '../access/call.js'
import type { Counts, TrashOptions } from '../definition/context.js'
import type { AnyRecord, TableResource } from '../model/model.js'
import { loadFresh } from '../orm/fresh-loads.js'
import { loadEntities } from '../read/run/entities.js'
import { clearHistory, clearLogOfCascade, clearsOnErasure } from '../erase/log-clearing.js'
import { journalled, type Root } from '../log/journal.js'
import { Closure } from '../cascade/closure.js'
import { forgetValuesUnderWay } from '../log/history/recording.js'
import { refuseProtectedAccounts } from '../moderation/protected-accounts.js'
import { revokeTokens } from '../moderation/revocation.js'

type Replacer = (record: AnyRecord, context: Call['context']) => unknown

async function replacementsFor(
  call: Call,
  { definition, table }: TableResource,
  record: AnyRecord,
): Promise<AnyRecord> {
  const values: AnyRecord = {}
  if (table.ban && clearsOnErasure(call)) values[table.ban.reason.property] = null
  for (const [property, declared] of Object.entries(definition.anonymize ?? {})) {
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
    for (const [property, value] of Object.entries(await replacementsFor(call, resource, record))) {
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
    await clearHistory(call, table, ids)
    await clearLogOfCascade(call, Closure.of(call.db, table, ids))
    tally.add(table, ids.length)
  })
}
