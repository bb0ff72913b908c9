// The verdicts on what a custom type, a subclass of `Type`, can define.
import type { Type } from '@mikro-orm/core'
import { honoured, noBearing, type PropertyUse, type Verdicts } from './verdict.js'

/** What the ORM sets on each instance. */
export const DERIVED_FROM_TYPE = [
  'constructor',
  '__mappedType',
  'meta',
  'platform',
  'prop',
] as const

type Name = Exclude<keyof Type, (typeof DERIVED_FROM_TYPE)[number]>

export const TYPE_OPTIONS: Verdicts<Name, PropertyUse> = {
  convertToDatabaseValue: honoured(),
  convertToJSValue: honoured(),
  convertToDatabaseValueSQL: honoured({
    needsFlush: ({ prop }) => Boolean(prop.hasConvertToDatabaseValueSQL),
  }),
  convertToJSValueSQL: honoured(),
  toJSON: honoured({
    limits: [
      {
        effect:
          'An attribute that it may mask is neither filterable nor sortable, since that would reveal the stored value.',
        remedy: 'If the stored value is no secret, give the attribute a `get`.',
        startUp: 'warns',
        when: 'by resource',
      },
    ],
  }),
  getColumnType: honoured(),
  runtimeType: honoured(),
  compareAsType: honoured(),
  compareValues: honoured(),
  ensureComparable: honoured(),
  getDefaultLength: noBearing("It is for the schema generator. The API reads the column's type."),
  name: noBearing('It names the type in messages.'),
  fromJSON: noBearing("It is for the ORM's own cursors.", { only: 7 }),
}
