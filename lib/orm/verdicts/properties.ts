// The verdicts on what a property, a relation or an embedded value takes.
import type {
  EmbeddedOptions,
  EntityProperty,
  EnumOptions,
  ManyToManyOptions,
  ManyToOneOptions,
  OneToManyOptions,
  OneToOneOptions,
} from '@mikro-orm/core'
import {
  honoured,
  type Limit,
  type NamesIn,
  noBearing,
  notHonoured,
  type PropertyUse,
  type Verdicts,
} from './verdict.js'

/** What discovery adds to a property's metadata. These follow from the options. */
export const DERIVED_FROM_PROPERTY = [
  'customType',
  'customTypes',
  'discriminatorColumn',
  'discriminatorValue',
  'embeddable',
  'embedded',
  'embeddedPath',
  'embeddedProps',
  'fieldNameRaw',
  'hasConvertToDatabaseValueSQL',
  'hasConvertToJSValueSQL',
  'inherited',
  'kind',
  'optional',
  'polymorphTargets',
  'polymorphic',
  'referencedPKs',
  'referencedTableName',
  'renamedFrom',
  'stiFieldNameMap',
  'stiFieldNames',
  'stiMerged',
  'target',
  'targetMeta',
  'userDefined',
] as const

type Name = Exclude<
  NamesIn<
    | EntityProperty
    | EnumOptions<object>
    | EmbeddedOptions<object, object>
    | ManyToOneOptions<object, object>
    | OneToOneOptions<object, object>
    | OneToManyOptions<object, object>
    | ManyToManyOptions<object, object>
  >,
  (typeof DERIVED_FROM_PROPERTY)[number]
>

const SCHEMA_ONLY = noBearing<PropertyUse>(
  'It is for the schema generator. PostgreSQL applies the result to every statement.',
)

const OTHER_KEY: Limit<PropertyUse> = {
  effect:
    'A relationship, a cascade or a condition cannot follow a relation that refers to another column than the primary key.',
  remedy:
    'Refer to the primary key, or leave the relation out. An erasure follows its real foreign key.',
  startUp: 'stops',
  when: 'by resource',
}

const NEVER_WRITTEN: Limit<PropertyUse> = {
  effect: 'The ORM never writes such a column or relation, so a field over it cannot be writable.',
  remedy: 'Remove `writable`, or give the field a `set` or a `save`.',
  startUp: 'stops',
  when: 'by resource',
}

const UNTOUCHED_BY_TRASH: Limit<PropertyUse> = {
  effect:
    'A trash, a restore and a ban leave it as it is, so that an undo gives back the same row.',
  remedy: 'Use a trigger if it must change then too.',
  startUp: 'passes',
}

/** Whether every key of an `orderBy` is a column of the target itself. */
function ordersByOwnColumns({ value, prop }: PropertyUse): boolean {
  return [value as Record<string | symbol, unknown>]
    .flat()
    .every((order) =>
      Reflect.ownKeys({ ...order }).every(
        (name) => name in (prop.targetMeta?.properties ?? {}) && typeof order[name] !== 'object',
      ),
    )
}

const isStoredScalar = ({ prop }: PropertyUse): boolean =>
  prop.kind === 'scalar' && prop.persist !== false && !prop.embedded

export const PROPERTY_OPTIONS: Verdicts<Name, PropertyUse> = {
  // The column and its values.
  name: honoured(),
  fieldName: honoured(),
  fieldNames: honoured(),
  type: honoured(),
  runtimeType: honoured({
    limits: [
      {
        effect: 'A boolean property over a column of numbers or text shows what the column holds.',
        remedy: 'Make the column a boolean, or give the attribute a `get`.',
        startUp: 'passes',
      },
    ],
  }),
  columnType: honoured(),
  columnTypes: honoured(),
  length: honoured(),
  precision: honoured(),
  scale: honoured(),
  nullable: honoured(),
  primary: honoured(),
  autoincrement: honoured(),
  array: honoured(),
  enum: honoured(),
  items: honoured(),
  nativeEnumName: honoured(),
  customOrder: honoured(),
  collation: honoured({ only: 7 }),

  // Where a value comes from.
  default: honoured(),
  defaultRaw: honoured(),
  returning: honoured(),
  onCreate: honoured({ needsFlush: ({ prop }) => prop.kind !== 'scalar' || Boolean(prop.ref) }),
  onUpdate: honoured({
    needsFlush: ({ prop }, write) =>
      write === 'update' && (prop.kind !== 'scalar' || Boolean(prop.ref)),
    limits: [UNTOUCHED_BY_TRASH],
  }),
  version: honoured({ needsFlush: true, limits: [UNTOUCHED_BY_TRASH] }),
  concurrencyCheck: honoured({
    needsFlush: ({ value }, write) => Boolean(value) && write === 'update',
  }),
  formula: honoured({ limits: [NEVER_WRITTEN] }),
  generated: honoured({ limits: [NEVER_WRITTEN] }),
  persist: honoured({
    limits: [
      {
        ...NEVER_WRITTEN,
        effect:
          'The ORM never writes a to-one with `persist: false`, so its relationship cannot be writable.',
        remedy:
          'Name the property that stores the key in `property`, or give the relationship a `set` or a `save`.',
      },
    ],
  }),

  // How the entity holds it.
  lazy: honoured(),
  ref: honoured(),
  hydrate: honoured({
    limits: [
      {
        effect:
          'Where a property that is not hydrated has no getter, an attribute over it shows its column, unless the resource reads entities.',
        remedy: 'Leave it out of `attributes`, or set `visible: false`.',
        startUp: 'passes',
      },
    ],
  }),
  getter: honoured({ needsEntity: (use) => Boolean(use.value) && isStoredScalar(use) }),
  getterName: honoured(),
  setter: honoured(),
  accessor: honoured(),
  trackChanges: noBearing(
    'It decides when the ORM flushes by itself, and not what a flush writes.',
    { only: 6 },
  ),

  // How it is shown.
  serializer: honoured(),
  hidden: honoured({
    limits: [
      {
        effect:
          'It hides a member of an embedded value, but not a property that a resource declares as a field.',
        remedy: 'Leave the property out of the resource, or set `visible: false`.',
        startUp: 'passes',
      },
    ],
  }),
  serializedName: honoured({
    limits: [
      {
        effect:
          'It renames a member of an embedded value. A field has the name that the resource gives it.',
        remedy: 'Declare the field under that name, with `property`.',
        startUp: 'passes',
      },
    ],
  }),
  groups: noBearing('It applies only to a call of `serialize()` that names groups.'),
  serializedPrimaryKey: noBearing('It is for MongoDB. An id is made of the primary key itself.'),

  // Embedded values.
  object: honoured(),
  prefix: honoured(),
  prefixMode: honoured(),

  // Relations.
  entity: honoured({ needsFlush: ({ prop }) => prop.kind === 'embedded' }),
  owner: honoured(),
  inversedBy: honoured(),
  mappedBy: honoured(),
  mapToPk: honoured(),
  eager: honoured(),
  joinColumn: honoured(),
  joinColumns: honoured(),
  inverseJoinColumn: honoured(),
  inverseJoinColumns: honoured(),
  ownColumns: honoured(),
  pivotTable: honoured(),
  pivotEntity: honoured(),
  fixedOrder: honoured(),
  fixedOrderColumn: honoured(),
  referenceColumnName: honoured({ limits: [OTHER_KEY] }),
  referencedColumnNames: honoured({ limits: [OTHER_KEY] }),
  targetKey: notHonoured(OTHER_KEY, { only: 7, needsFlush: true }),
  discriminator: honoured({ only: 7, needsFlush: true }),
  discriminatorMap: honoured({ only: 7, needsFlush: true }),
  through: honoured({
    only: 7,
    limits: [
      NEVER_WRITTEN,
      {
        effect:
          'If the pivot has no trash of its own and a third parent hides it along a cascade, scopes and filters pass over it, but a record or an entity still holds its target. So no relationship can be declared over it.',
        remedy: 'Call `softDeletable()` on the pivot, with its `parents`.',
        startUp: 'stops',
        when: 'by resource',
      },
    ],
  }),
  where: honoured({
    limits: [
      {
        effect:
          'On the owning side of a one-to-one, the relationship shows its target whether or not that meets the condition.',
        remedy: "State the condition in the `scope` of the target's resource.",
        startUp: 'warns',
        when: ({ prop }) => prop.owner && prop.kind !== 'm:n',
      },
    ],
  }),
  orderBy: honoured({
    limits: [
      {
        effect:
          'An order through another relation or by raw SQL is not followed, so the members come in their usual order.',
        remedy: "Order by the target's own columns or formulas, or have clients send `sort`.",
        startUp: 'warns',
        when: (use) => !ordersByOwnColumns(use),
      },
    ],
  }),
  filters: honoured({
    limits: [
      {
        effect:
          "A filter that the relation switches off still holds for a relationship's members, which are among those that their own resource shows.",
        remedy: 'Switch it off for the whole request, in the `em` option.',
        startUp: 'passes',
      },
    ],
  }),
  deleteRule: honoured(),
  cascade: notHonoured({
    effect:
      'A delete through the API does not follow `Cascade.REMOVE`. It takes only what a declared cascade or a foreign key takes.',
    remedy: "Name the relation in `softDelete.cascade`, or give its key `deleteRule: 'cascade'`.",
    startUp: 'passes',
  }),
  orphanRemoval: notHonoured({
    effect:
      'A member that a client detaches loses its key, and stays. The same goes for the members of a deleted owner, as with `cascade`.',
    remedy: "Have clients delete such members, or remove them in the relationship's `save`.",
    startUp: 'warns',
    when: 'by resource',
  }),
  strategy: honoured(),

  check: SCHEMA_ONLY,
  comment: SCHEMA_ONLY,
  createForeignKeyConstraint: SCHEMA_ONLY,
  deferMode: SCHEMA_ONLY,
  extra: SCHEMA_ONLY,
  foreignKeyName: SCHEMA_ONLY,
  ignoreSchemaChanges: SCHEMA_ONLY,
  index: SCHEMA_ONLY,
  unique: SCHEMA_ONLY,
  unsigned: SCHEMA_ONLY,
  updateRule: SCHEMA_ONLY,
}
