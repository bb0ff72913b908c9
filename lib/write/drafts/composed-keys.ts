// Writes to a row whose id is made of its fields, and to relations that have columns in common.
import type { Call } from '../../access/call.js'
import { valuesIn } from '../../model/keys/key-columns.js'
import { hasScalarKey, idFromKey, keyTuple, keyValuesOf } from '../../model/keys/key-values.js'
import type { AnyRecord, TableResource } from '../../model/model.js'
import { encode } from '../../model/values/value-type.js'
import { isPolymorphic } from '../../orm/polymorphic.js'
import { failure, JsonApiError, problem, quoted } from '../../protocol/errors.js'
import { fieldsIn } from '../../cascade/reveal/uniqueness.js'
import { pointerOf } from '../changes/input.js'
import { dropFromIdentityMap, managedEntity } from '../../orm/unit-of-work/identity-map.js'

/**
 * Completes a new entity's values from the client's id. A relation is never taken from there:
 * its target must pass the checks of a relationship.
 */
export function prepareKey(
  { em }: Call,
  { table }: TableResource,
  values: AnyRecord,
  id: string | undefined,
): void {
  const { meta, key } = table
  const given = id === undefined ? [] : keyTuple(meta, valuesIn(key, id))
  for (const [index, prop] of meta.getPrimaryProps().entries())
    if (!prop.targetMeta && index in given) values[prop.name] ??= given[index]
  if (idFromKey(meta, values) === undefined) return
  // Given a key that it has loaded, `em.create` would hand back that stored entity, and the create would change it.
  const loaded = managedEntity(em, meta, keyValuesOf(meta, values))
  if (loaded) dropFromIdentityMap(em, loaded)
}

export function refuseOtherId(
  { table }: TableResource,
  entity: AnyRecord,
  id: string | undefined,
): void {
  if (id === undefined || hasScalarKey(table.meta) || table.key.read(entity) === id) return
  throw failure(
    'invalid-value',
    `The id ${quoted(id)} is not the one that the fields of the key make. Send fields that agree with it, or leave id out.`,
    { pointer: '/data/id' },
  )
}

/** Two properties may be kept in one column, such as a tenant. The ORM would write either value, and so point the other elsewhere. */
export function refuseContradictions(resource: TableResource, entity: AnyRecord): void {
  const { meta, columns } = resource.table
  if (![...columns.values()].some(({ parts }) => parts)) return
  const stored = new Map<string, unknown>()
  for (const prop of meta.props) {
    const held = entity[prop.name]
    if (
      held == null ||
      !columns.has(prop.name) ||
      prop.kind === 'embedded' ||
      prop.formula ||
      isPolymorphic(prop)
    )
      continue
    const values = prop.targetMeta ? keyValuesOf(prop.targetMeta, held) : [held]
    for (const [index, name] of prop.fieldNames.entries()) {
      const value = String(encode(values[index]))
      if (stored.has(name) && stored.get(name) !== value) throw contradiction(resource, name)
      stored.set(name, value)
    }
  }
}

function contradiction(resource: TableResource, column: string): JsonApiError {
  const fields = fieldsIn(resource, [column])
  const blamed = fields.findLast(({ definition }) => definition.writable)
  const names = fields.map(({ name }) => name).join(' and ') || 'the key'
  return new JsonApiError(
    problem('invalid-value', `The values of ${names} disagree where they share a column.`, {
      pointer: blamed ? pointerOf(blamed) : '/data',
    }),
  )
}
