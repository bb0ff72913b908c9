import type { RouteOptions } from '../../definition/resource/definition.js'
import {
  checkCallbacks,
  checkKeys,
  checkNames,
  checkRules,
  DefinitionError,
} from '../../definition/definition-error.js'
import type { AttributeDefinition } from '../../definition/resource/attributes.js'
import type { RelationshipDefinition } from '../../definition/resource/relationships.js'
import type { AnyDefinition, AnyRecord } from '../model.js'
import type { JsonApiOptions } from '../../definition/options.js'
import { DEFAULT_LIMITS } from '../../protocol/limits.js'
import { isObject } from '../../protocol/request-document.js'
import { encode } from '../values/value-type.js'
import {
  ATTRIBUTE,
  AUTH,
  ERRORS,
  HOOKS,
  PAGE,
  PLUGIN,
  POLICY,
  RELATIONSHIP,
  RELATIONSHIP_ENDPOINTS,
  RESOURCE,
  ROUTE,
  SOFT_DELETE,
} from './option-names.js'
import { namesIn, OPERATIONS, STANDARD_ENDPOINTS } from '../operations.js'

export function checkRouteOptions(place: string, route: RouteOptions | undefined): void {
  checkKeys(place, route, ROUTE)
}

function checkPattern(place: string, option: string, pattern: unknown): void {
  if (!((pattern ?? /./) instanceof RegExp))
    throw new DefinitionError(
      place,
      `${option} must be a regular expression. Write it like /[a-z]+/.`,
    )
}

function isJsonObject(value: unknown): boolean {
  try {
    return isObject(JSON.parse(JSON.stringify(encode(value))))
  } catch {
    return false
  }
}

export function checkPluginOptions(options: JsonApiOptions): void {
  checkKeys("The plugin's options", options, [...PLUGIN, 'logLevel', 'logSerializers'])
  checkCallbacks("The plugin's options", options, ['em', 'meta'])
  checkKeys('The auth option', options.auth, AUTH)
  checkKeys('The limits option', options.limits, Object.keys(DEFAULT_LIMITS))
  checkKeys('The hooks option', options.hooks, ['request', 'committed', 'changed'])
  checkCallbacks('The hooks option', options.hooks)
  checkKeys('The errors option', options.errors, ERRORS)
  checkRouteOptions('The route option', options.route)
  checkPattern("The plugin's options", 'idPattern', options.idPattern)
  checkKeys('The jsonapi option', options.jsonapi, ['meta'])
  if (!isJsonObject(options.jsonapi?.meta ?? {}))
    throw new DefinitionError(
      'The jsonapi option',
      "meta must be a JSON object. Write it like { build: '1.4' }.",
    )
  checkKeys('The trashFilters option', options.trashFilters, ['with', 'only'])
  checkKeys('The purge option', options.purge, ['intervalMs', 'em', 'batchSize', 'onProgress'])
}

function checkEndpoints(
  place: string,
  { only = [], except = [] }: { only?: readonly string[]; except?: readonly string[] },
  known: readonly string[],
): void {
  if (![only, except].every(Array.isArray))
    throw new DefinitionError(place, `only and except take lists. Write them like ['${known[0]}'].`)
  checkNames(`${place}, only and except`, [...only, ...except], known)
}

function checkField(
  place: string,
  field: AttributeDefinition<AnyRecord> | RelationshipDefinition<AnyRecord>,
  known: readonly string[],
): void {
  checkKeys(place, field ?? null, known)
  checkRules(
    place,
    field,
    field.writable === 'create' ? ['visible'] : ['visible', 'writable', 'includable'],
  )
  checkCallbacks(place, field, ['get', 'load', 'set', 'save', 'validate', 'meta'])
}

function checkAttributeOptions(place: string, attribute: AttributeDefinition<AnyRecord>): void {
  checkField(place, attribute, ATTRIBUTE)
  const { sortable } = attribute
  if (!sortable || typeof sortable !== 'object') return
  checkKeys(`${place}, sortable`, sortable, ['nulls'])
  if (sortable.nulls !== 'first' && sortable.nulls !== 'last')
    throw new DefinitionError(place, 'sortable.nulls must be "first" or "last".')
}

function checkRelationshipOptions(
  place: string,
  relationship: RelationshipDefinition<AnyRecord>,
): void {
  checkField(place, relationship, RELATIONSHIP)
  if (relationship.type === undefined)
    throw new DefinitionError(place, 'it has no type. Name the resource that it points at.')
  if (relationship.sortable && typeof relationship.sortable === 'object')
    throw new DefinitionError(
      place,
      "sortable must be true or false. Give nulls to the target's attribute.",
    )
  checkCallbacks(place, relationship, ['default'])
  checkKeys(`${place}, policy`, relationship.policy, ['replace', 'attach', 'detach'])
  checkRules(`${place}, policy`, relationship.policy)
  checkKeys(`${place}, handlers`, relationship.handlers, RELATIONSHIP_ENDPOINTS)
  checkCallbacks(`${place}, handlers`, relationship.handlers)
  checkEndpoints(place, relationship, RELATIONSHIP_ENDPOINTS)
}

export function checkResourceOptions(place: string, definition: AnyDefinition): void {
  checkKeys(place, definition, RESOURCE)
  checkCallbacks(place, definition, ['scope', 'validate', 'factory', 'meta'])
  checkKeys(`${place}, policy`, definition.policy, POLICY)
  checkRules(`${place}, policy`, definition.policy)
  checkKeys(`${place}, hooks`, definition.hooks, HOOKS)
  checkCallbacks(`${place}, hooks`, definition.hooks)
  checkKeys(`${place}, handlers`, definition.handlers, namesIn(STANDARD_ENDPOINTS))
  checkCallbacks(`${place}, handlers`, definition.handlers)
  checkKeys(`${place}, id`, definition.id, ['pattern', 'clientGenerated', 'sortable'])
  checkPattern(place, 'id.pattern', definition.id?.pattern)
  checkKeys(`${place}, include`, definition.include, ['paths', 'default', 'maxDepth'])
  checkKeys(`${place}, page`, definition.page || undefined, PAGE)
  checkRouteOptions(`${place}, route`, definition.route)
  checkKeys(
    `${place}, softDelete`,
    definition.softDelete === true ? undefined : definition.softDelete || undefined,
    SOFT_DELETE,
  )
  checkEndpoints(place, definition, namesIn(OPERATIONS))
  for (const [name, attribute] of Object.entries(definition.attributes ?? {}))
    checkAttributeOptions(`${place}, attribute "${name}"`, attribute)
  for (const [name, relationship] of Object.entries(definition.relationships ?? {}))
    checkRelationshipOptions(`${place}, relationship "${name}"`, relationship)
  for (const [name, filter] of Object.entries(definition.filters ?? {})) {
    if (typeof filter?.where !== 'function')
      throw new DefinitionError(
        `${place}, filter "${name}"`,
        'it needs a where function. Write { where: (value) => … }.',
      )
    checkKeys(`${place}, filter "${name}"`, filter, ['where', 'singular'])
  }
  for (const [name, sort] of Object.entries(definition.sorts ?? {}))
    checkKeys(`${place}, sort "${name}"`, sort, ['property', 'count', 'where', 'sql'])
}
