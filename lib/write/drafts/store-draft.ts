import { isDeepStrictEqual } from 'node:util'
import type { Call } from '../../access/call.js'
import { failure, quoted } from '../../protocol/errors.js'
import { type AnyStore, lockRecords, storedRecords } from '../../read/run/store-records.js'
import type { AnyRecord, Resource } from '../../model/model.js'
import type { Proposal } from '../changes/validate.js'
import { assignOwnKeys, type Draft } from './draft.js'

type Stored = AnyRecord & { id: string }

async function refuseTakenId(call: Call, resource: Resource, id: string): Promise<void> {
  await lockRecords(call, resource, [id])
  const found = await storedRecords(call, resource, [id])
  if (found.length > 0)
    throw failure('id-taken', `The id ${quoted(id)} is taken.`, { pointer: '/data/id' })
}

/** `method` is the store's method for a change to an existing record. */
export async function storeDraft(
  call: Call,
  { resource, current, attributes, links }: Proposal,
  { newId: id, method }: { newId: string | undefined; method: 'update' | 'relate' },
): Promise<Draft> {
  const store = resource.store as AnyStore
  if (id !== undefined) await refuseTakenId(call, resource, id)
  const reference: Draft['reference'] = (_branch, targetId) => targetId
  const build = async (): Promise<AnyRecord> => {
    const chosen = id === undefined ? {} : { id }
    const values: AnyRecord = { ...chosen }
    for (const [{ property, key }, value] of attributes) values[property ?? key] = value
    for (const link of links) assignOwnKeys({ entity: values, reference }, link)
    return { ...(await resource.definition.factory?.({ ...call.context, values })), ...chosen }
  }
  const entity: AnyRecord = current ? structuredClone({ ...current.record }) : await build()
  return {
    entity,
    assign: (attribute, value) => void (entity[attribute.property as string] = value),
    reference,
    takenValues: async () => [],
    async write() {
      if (!current)
        return String(Object.assign(entity, await store.create?.(entity, call.context)).id)
      const changed = Object.entries(entity).filter(
        ([property, value]) => !isDeepStrictEqual(value, current.record[property]),
      )
      if (changed.length > 0)
        await store[method]?.(current.record as Stored, Object.fromEntries(changed), call.context)
      return current.id
    },
    discard: async () => undefined,
  }
}
