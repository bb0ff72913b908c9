// What a plain row holds for a to-one: an object with only the target's key, as a reference has.
import type { EntityProperty } from '@mikro-orm/core'
import { polymorphicTargets } from '../../orm/polymorphic.js'
import type { Column } from '../table.js'
import { valuesIn } from './key-columns.js'
import { bareKey, hasScalarKey, keyObject, keyTuple } from './key-values.js'

/** Makes the property's value of the stored one. */
export function keyReferenceReader(
  prop: EntityProperty | undefined,
  column: Column,
): Column['toJs'] {
  const target = prop?.targetMeta
  if (!prop || !target) return column.toJs
  const valuesOf = (stored: unknown): unknown[] =>
    column.parts ? valuesIn(column, stored as string) : [column.toJs(stored)]
  const choices = polymorphicTargets(prop)
  if (choices.length > 0)
    return (stored) => {
      const [named, ...values] = valuesOf(stored)
      return keyObject(choices.find(({ value }) => value === named)?.meta ?? target, values)
    }
  if (prop.mapToPk) return (stored) => bareKey(keyTuple(target, valuesOf(stored)))
  if (column.parts || !hasScalarKey(target)) return (stored) => keyObject(target, valuesOf(stored))
  const key = target.primaryKeys[0] as string
  return (stored) => ({ [key]: column.toJs(stored) })
}
