import type { EntityMetadata } from '@mikro-orm/core'
import { literal } from '../code.js'
import { camel } from './names.js'

/** A column in which the application marks its deleted rows already. */
export interface TrashColumn {
  name: string
  /** The options of `softDeletable()` that adopt it, as source text. */
  options: string[]
}

/** It goes by the column's name and type. */
export function existingTrashColumn({ props }: EntityMetadata): TrashColumn | undefined {
  for (const { name: property, fieldNames = [], columnTypes = [], nullable, embedded } of props) {
    const [[name], [sqlType = '']] = [fieldNames, columnTypes]
    if (!name || embedded) continue
    const isNamed = (pattern: RegExp): boolean =>
      pattern.test(camel(property)) || pattern.test(camel(name))
    const named = `property: ${literal(property)}`
    if (
      nullable &&
      sqlType.startsWith('timestamp') &&
      isNamed(/^(deleted|removed|trashed|discarded)(At|On)$/)
    )
      return { name, options: property === 'deletedAt' ? [] : [named] }
  }
  const flag = props.find(
    ({ name, nullable, columnTypes }) =>
      /^(isD|d)eleted$/.test(camel(name)) && !nullable && columnTypes?.[0]?.startsWith('bool'),
  )
  return (
    flag && {
      name: flag.fieldNames[0] as string,
      options: ['boolean: true', `property: ${literal(flag.name)}`],
    }
  )
}
