import type { Limits } from '../../protocol/limits.js'
import { inCase, isMemberName, type MemberCase } from '../../protocol/member-names.js'
import { NUMBER_PAGES, OFFSET_PAGES } from '../../protocol/pagination.js'
import { compileAttribute, compileTrashAttribute } from './compile-attribute.js'
import { DefinitionError } from '../../definition/definition-error.js'
import { checkResourceOptions } from './known-options.js'
import type { AnyDefinition, Attribute, Resource, SoftDelete } from '../model.js'
import type { Table } from '../table.js'
import { parseKey, type ValueType } from '../values/value-type.js'

export interface CompileSettings {
  limits: Limits
  memberCase: MemberCase | undefined
  describe(entity: AnyDefinition['entity'], place: string): Table
}

const MAX_RETENTION_DAYS = 365_000
const STORE_KEY: ValueType = { kind: 'text', nullable: false, schema: { type: 'string' } }

export function checkSegment(place: string, segment: string): void {
  if (!/^[\w~-][\w.~-]*$/.test(segment))
    throw new DefinitionError(
      place,
      `"${segment}" cannot be a URL segment. Set a path of letters, digits, "-" and "_".`,
    )
}

/** The name of a new field on the wire. */
export function claimName(
  resource: Resource,
  key: string,
  memberCase: MemberCase | undefined,
): string {
  const name = inCase(key, memberCase)
  const taken =
    name === 'type' ||
    name === 'id' ||
    resource.attributes.has(name) ||
    resource.relationships.has(name)
  if (taken || !isMemberName(name)) {
    throw new DefinitionError(
      `Resource "${resource.type}", field "${key}"`,
      `${taken ? 'the name is taken' : 'the name is not a JSON:API member name'}. Rename the field, and point at the old name with property.`,
    )
  }
  return name
}

function compilePage(
  place: string,
  { page, store }: AnyDefinition,
  limits: Limits,
): Resource['page'] {
  if (page === false)
    return {
      strategies: [],
      cursor: false,
      size: limits.resources,
      maxSize: limits.resources,
      count: true,
    }
  const {
    strategy,
    maxSize = limits.pageSize,
    size = Math.min(20, maxSize),
    count = true,
  } = page ?? {}
  if (!(Number.isInteger(size) && size >= 1 && size <= maxSize))
    throw new DefinitionError(
      place,
      `page.size must be a whole number from 1 to ${maxSize}. Lower it, or raise page.maxSize.`,
    )
  if (strategy === 'cursor' && store)
    throw new DefinitionError(place, 'cursor pages need an entity. Use number or offset pages.')
  const builtIn = {
    both: [NUMBER_PAGES, OFFSET_PAGES],
    number: [NUMBER_PAGES],
    offset: [OFFSET_PAGES],
    cursor: [],
  }
  const strategies = typeof strategy === 'object' ? [strategy] : builtIn[strategy ?? 'both']
  if (!strategies)
    throw new DefinitionError(
      place,
      'page.strategy must be "number", "offset", "cursor" or a strategy object.',
    )
  return { strategies, cursor: strategy === 'cursor', size, maxSize, count }
}

function compileSoftDelete(
  place: string,
  { softDelete, policy = {} }: AnyDefinition,
  table: Table | undefined,
): SoftDelete | undefined {
  if (!table?.trash) {
    if (softDelete)
      throw new DefinitionError(
        place,
        `softDelete needs its columns. Call softDeletable(${table?.meta.className ?? 'Entity'}) where the entity is defined.`,
      )
    const stray = (
      ['trash', 'restore', 'forceDelete', 'viewTrash', 'viewTrashDetails', 'purge'] as const
    ).find((name) => policy[name] !== undefined)
    if (stray)
      throw new DefinitionError(
        place,
        `policy.${stray} needs a soft-deletable entity. Call softDeletable(${table?.meta.className ?? 'Entity'}), or use policy.delete.`,
      )
    return undefined
  }
  const declared = typeof softDelete === 'object' ? softDelete : {}
  if (declared.forceDeleteAllowed && declared.delete !== 'safe') {
    throw new DefinitionError(
      place,
      'forceDeleteAllowed guards a safe delete only. Set softDelete.delete to "safe", or use policy.forceDelete.',
    )
  }
  if (policy.delete !== undefined)
    throw new DefinitionError(
      place,
      'a soft-deletable resource has no policy.delete. Use policy.trash and policy.forceDelete.',
    )
  if (policy.restore && !policy.viewTrash)
    throw new DefinitionError(
      place,
      'nobody can restore what they cannot see. Add policy.viewTrash.',
    )
  if (declared.delete !== undefined && !['trash', 'force', 'safe'].includes(declared.delete)) {
    throw new DefinitionError(place, 'softDelete.delete must be "trash", "force" or "safe".')
  }
  const days = declared.retentionDays
  if (
    days !== undefined &&
    !(typeof days === 'number' && days >= 0 && days <= MAX_RETENTION_DAYS)
  ) {
    throw new DefinitionError(
      place,
      `retentionDays must be a number from 0 to ${MAX_RETENTION_DAYS}. Leave it out to keep the trash for ever.`,
    )
  }
  if (days !== undefined && table.trash.column.value.kind !== 'instant') {
    throw new DefinitionError(
      place,
      'retentionDays needs a date column to count from. Use a date column, or remove it.',
    )
  }
  return { ...declared, delete: declared.delete ?? (declared.field ? 'force' : 'trash') }
}

function idAttribute(table: Table | undefined, sortable = true): Attribute {
  const property = table?.key.property ?? 'id'
  return {
    kind: 'attribute',
    key: 'id',
    name: 'id',
    definition: { filterable: true, sortable },
    property,
    column: table?.key,
    value: table?.key.value ?? STORE_KEY,
    validate: () => [],
    read: table?.key.read ?? ((record) => record[property]),
  }
}

/** Everything about a resource that does not depend on the others. */
export function compileResource(
  definition: AnyDefinition,
  { limits, memberCase, describe }: CompileSettings,
): Resource {
  const { type, path = type, store } = definition
  const place = `Resource "${type}"`
  if (typeof type !== 'string' || !isMemberName(type))
    throw new DefinitionError(place, 'type must be a JSON:API member name, such as "blog-posts".')
  checkResourceOptions(place, definition)
  checkSegment(place, path)
  if (Boolean(store) === Boolean(definition.entity))
    throw new DefinitionError(place, 'give it either an entity or a store.')
  if (store && typeof store.find !== 'function')
    throw new DefinitionError(place, 'a store needs a find method.')

  const table = store ? undefined : describe(definition.entity, place)
  const id = idAttribute(table, definition.id?.sortable)
  const pattern =
    definition.id?.pattern &&
    new RegExp(
      `^(?:${definition.id.pattern.source})$`,
      definition.id.pattern.flags.replace(/[gym]/g, ''),
    )
  const softDelete = compileSoftDelete(place, definition, table)
  const resource: Resource = {
    type,
    path,
    definition,
    table,
    store,
    id,
    softDelete,
    parseId: (text) => (pattern?.test(text) === false ? undefined : parseKey(id.value, text)),
    attributes: new Map(),
    relationships: new Map(),
    filters: new Map(),
    sorts: new Map(),
    defaultSort: (definition.defaultSort?.split(',') ?? []).map((term) =>
      term.trim().replace(/[^-].*/, (name) => inCase(name, memberCase)),
    ),
    hydrate: false,
    page: compilePage(place, definition, limits),
  }
  for (const [key, attribute] of Object.entries(definition.attributes ?? {})) {
    if (key === softDelete?.field) continue
    const name = claimName(resource, key, memberCase)
    resource.attributes.set(name, compileAttribute(resource, key, name, attribute))
  }
  if (softDelete?.field && table?.trash) {
    const name = claimName(resource, softDelete.field, memberCase)
    softDelete.attribute = compileTrashAttribute(
      table.trash.column,
      softDelete.field,
      name,
      softDelete.as === 'boolean',
      definition.attributes?.[softDelete.field],
    )
    resource.attributes.set(name, softDelete.attribute)
  }
  const beyondRows = [...resource.attributes.values()].find(
    ({ property, column, definition: { visible } }) =>
      property !== undefined &&
      visible !== false &&
      (!column || table?.meta.properties[property]?.kind === 'embedded'),
  )
  if (table && beyondRows && definition.hydrate === false)
    throw new DefinitionError(
      place,
      `a plain row has no "${beyondRows.property}". Remove hydrate: false.`,
    )
  resource.hydrate =
    table !== undefined && (definition.hydrate ?? (table.needsEntities || beyondRows !== undefined))
  return resource
}
