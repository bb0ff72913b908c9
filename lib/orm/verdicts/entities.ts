// The verdicts on what `@Entity()`, `@Embeddable()`, `EntitySchema` and `defineEntity()` take.
import { type EntityMetadata, type EntityOptions, EventType } from '@mikro-orm/core'
import { type EntityUse, honoured, noBearing, notHonoured, type Verdicts } from './verdict.js'

/** What discovery adds to an entity's metadata, and its methods. These follow from the options. */
export const DERIVED_FROM_ENTITY = [
  '_id',
  'addProperty',
  'allTPTDescendants',
  'bidirectionalRelations',
  'className',
  'clone',
  'comparableProps',
  'compiledName',
  'compositePK',
  'concurrencyCheckKeys',
  'createColumnMappingObject',
  'createSchemaColumnMappingObject',
  'definedProperties',
  'discriminatorFieldName',
  'getOwnConcurrencyCheckKeys',
  'getPrimaryProp',
  'getPrimaryProps',
  'getterProps',
  'hasOptimisticLock',
  'hasUniqueProps',
  'hydrateProps',
  'inheritanceType',
  'internal',
  'materialized',
  'ownProps',
  'ownsVersionProperty',
  'path',
  'pivotTable',
  'polymorphicDiscriminatorMap',
  'polymorphs',
  'propertyOrder',
  'props',
  'prototype',
  'referencingProperties',
  'relations',
  'removeProperty',
  'repositoryClass',
  'root',
  'selfReferencing',
  'serializedPrimaryKey',
  'simplePK',
  'sync',
  'targetKeys',
  'toJsonParams',
  'tptChildren',
  'tptDiscriminatorColumn',
  'tptInverseProp',
  'tptParent',
  'tptParentProp',
  'trackingProps',
  'uniqueName',
  'uniqueProps',
  'useCache',
  'validateProps',
  'versionProperty',
  'withData',
] as const

type Name = Exclude<
  keyof EntityOptions<object> | keyof EntityMetadata,
  (typeof DERIVED_FROM_ENTITY)[number]
>

const SCHEMA_ONLY =
  'It is for the schema generator. PostgreSQL applies the result to every statement.'

const hasHook = ({ meta }: EntityUse, events: readonly `${EventType}`[]): boolean =>
  events.some((event) => Boolean(meta.hooks[event]?.length))

const VIRTUAL = {
  effect: 'A virtual entity has no table, so a resource cannot serve it.',
  remedy: 'Map it to a database view that has a key, or serve it through a custom store.',
  startUp: 'stops',
  when: 'by resource',
} as const

export const ENTITY_ORDER = {
  effect:
    'Lists are in the order of their ids if it goes through a relation or raw SQL, or if a cursor would reveal a value that not every caller may see.',
  remedy: 'Give the resource a `defaultSort`.',
  startUp: 'warns',
  when: 'by resource',
} as const

export const NO_EVENTS_FOR_STATE = {
  effect:
    "A trash, restore or ban is written in SQL, and raises none of the ORM's update or delete events. A force delete raises the delete events for the rows that it names, and not for those that go with them.",
  remedy: "Use the resource's own hooks, such as `afterTrash` and `cascaded`.",
  startUp: 'passes',
} as const

export const ENTITY_OPTIONS: Verdicts<Name, EntityUse> = {
  name: honoured(),
  class: honoured(),
  properties: honoured(),
  primaryKeys: honoured(),
  tableName: honoured(),
  collection: honoured(),
  schema: honoured(),
  embeddable: honoured(),
  filters: honoured(),
  orderBy: honoured({ only: 7, limits: [ENTITY_ORDER] }),
  constructorParams: honoured(),
  forceConstructor: honoured(),
  hooks: honoured({
    limits: [NO_EVENTS_FOR_STATE],
    needsFlush: (use, write) =>
      hasHook(
        use,
        write === 'insert' ? ['beforeCreate', 'afterCreate'] : ['beforeUpdate', 'afterUpdate'],
      ),
    // The ORM counts the subscribers to the entity too.
    needsEntity: ({ em, meta }) =>
      [EventType.onInit, EventType.onLoad].some((event) =>
        em.getEventManager().hasListeners(event, meta),
      ),
  }),

  extends: honoured({ needsFlush: ({ meta }) => meta.root !== meta }),
  abstract: honoured(),
  discriminator: honoured({ only: 7, needsFlush: true }),
  discriminatorColumn: honoured({ needsFlush: true }),
  discriminatorMap: honoured({ needsFlush: true }),
  discriminatorValue: honoured({ needsFlush: true }),
  inheritance: notHonoured(
    {
      effect:
        'An entity that spans several tables, by table-per-type inheritance, can be neither served nor soft-deleted.',
      remedy: 'Serve the root entity, or use single-table inheritance or a custom store.',
      startUp: 'stops',
      when: 'by resource',
    },
    { only: 7, needsFlush: true },
  ),

  readonly: honoured({
    needsFlush: true,
    limits: [
      {
        effect: 'The ORM drops inserts and updates of it, so a resource cannot allow them.',
        remedy: 'Remove `policy.create` and `policy.update`, or write through handlers.',
        startUp: 'stops',
        when: 'by resource',
      },
    ],
  }),
  view: honoured({
    only: 7,
    needsFlush: true,
    limits: [
      {
        effect: 'The ORM does not write to a view, so a resource cannot allow writes.',
        remedy: 'Set `readOnly: true` on the resource, or write through handlers.',
        startUp: 'stops',
        when: 'by resource',
      },
    ],
  }),
  virtual: notHonoured(VIRTUAL),
  expression: notHonoured({
    ...VIRTUAL,
    effect: 'Without `view`, it makes a virtual entity, which a resource cannot serve.',
  }),

  comment: noBearing(SCHEMA_ONLY),
  indexes: noBearing(SCHEMA_ONLY),
  uniques: noBearing(SCHEMA_ONLY),
  checks: noBearing(SCHEMA_ONLY),
  triggers: noBearing(SCHEMA_ONLY, { only: 7 }),
  policies: noBearing(SCHEMA_ONLY, { only: 7 }),
  rowLevelSecurity: noBearing(SCHEMA_ONLY, { only: 7 }),
  partitionBy: noBearing(SCHEMA_ONLY, { only: 7 }),
  hasTriggers: noBearing('It is for another database than PostgreSQL.'),
  repository: noBearing('The API uses no repositories.'),
}
