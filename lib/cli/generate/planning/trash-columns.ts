import type { EntityMetadata, EntityProperty } from '@mikro-orm/core'
import { literal } from '../code.js'
import { camel } from './names.js'

/** A column in which the application marks its deleted rows already. */
export interface TrashColumn {
  name: string
  property: string
  /** The options of `softDeletable()` that adopt it, as source text. */
  options: string[]
}

function isLike(prop: EntityProperty, name: RegExp, sqlType: string): boolean {
  const names = [prop.name, ...(prop.fieldNames ?? [])].map(camel)
  return (
    !prop.embedded &&
    Boolean(prop.columnTypes?.[0]?.startsWith(sqlType)) &&
    names.some((each) => name.test(each))
  )
}

/** It goes by the column's name and type. A date is preferred to a flag. */
export function existingTrashColumn({ props }: EntityMetadata): TrashColumn | undefined {
  const date = props.find(
    (prop) =>
      prop.nullable && isLike(prop, /^(deleted|removed|trashed|discarded)(At|On)$/, 'timestamp'),
  )
  const found =
    date ?? props.find((prop) => !prop.nullable && isLike(prop, /^(isD|d)eleted$/, 'bool'))
  if (!found) return undefined
  const options = [
    ...(date ? [] : ['boolean: true']),
    ...(date?.name === 'deletedAt' ? [] : [`property: ${literal(found.name)}`]),
  ]
  return { name: found.fieldNames[0] as string, property: found.name, options }
}
