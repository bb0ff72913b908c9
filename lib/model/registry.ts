import { inCase } from '../protocol/member-names.js'
import { compileRelationship, joinsInSql } from './compile/compile-relationship.js'
import {
  checkSegment,
  claimName,
  compileResource,
  type CompileSettings,
} from './compile/compile-resource.js'
import type { ResourceRef } from '../definition/basic-types.js'
import type { ResourceDefinition } from '../definition/resource/definition.js'
import type { SortDefinition } from '../definition/resource/lists.js'
import { DefinitionError } from '../definition/definition-error.js'
import type {
  AnyDefinition,
  AnyRecord,
  Field,
  Relationship,
  Resource,
  SortExpression,
} from './model.js'
import { withConvertedKeys } from './compile/converted-keys.js'

export function declared<F extends Field>(
  fields: ReadonlyMap<string, F>,
  key: string,
): F | undefined {
  return [...fields.values()].find((field) => field.key === key)
}

function compileSort(
  resource: Resource,
  key: string,
  sort: SortDefinition<AnyRecord>,
): SortExpression {
  const place = `Resource "${resource.type}", sort "${key}"`
  if ('property' in sort) {
    const column = resource.table?.columns.get(sort.property)
    if (resource.table && !column)
      throw new DefinitionError(place, `"${sort.property}" has no column. Name a stored property.`)
    return { kind: 'property', property: sort.property, column }
  }
  if (!resource.table)
    throw new DefinitionError(place, 'a custom store sorts by properties only. Use { property }.')
  if ('sql' in sort) return { kind: 'custom', sql: (alias, context) => sort.sql(alias, context) }
  const relationship = declared(resource.relationships, sort.count)
  if (!relationship?.branches.every(joinsInSql))
    throw new DefinitionError(
      place,
      `count must name one of its relationships to a table, which "${sort.count}" is not.`,
    )
  const { where } = sort
  return { kind: 'count', relationship, where: typeof where === 'object' ? () => where : where }
}

function linkAttributes(resource: Resource): void {
  for (const attribute of resource.attributes.values()) {
    if (attribute.definition.from === undefined) continue
    const [relationshipKey = '', attributeKey = ''] = attribute.definition.from.split('.')
    const relationship = declared(resource.relationships, relationshipKey)
    const [branch, other] = relationship?.branches ?? []
    const origin = branch && declared(branch.target.attributes, attributeKey)
    if (!relationship || relationship.many || other || !origin || origin.definition.from) {
      throw new DefinitionError(
        `Resource "${resource.type}", attribute "${attribute.key}"`,
        'from must be "relationship.attribute": a to-one of one type, and an attribute of its own.',
      )
    }
    attribute.from = { relationship, attribute: origin }
  }
}

function checkIncludePaths(resource: Resource, settings: CompileSettings): void {
  const { paths = [], default: defaults = [] } = resource.definition.include ?? {}
  for (const path of [...paths, ...defaults]) {
    let sources = [resource]
    for (const name of inCase(path, settings.memberCase).split('.')) {
      const steps = sources
        .flatMap((source) => source.relationships.get(name) ?? [])
        .filter((step) => step.definition.includable)
      if (steps.length === 0)
        throw new DefinitionError(
          `Resource "${resource.type}", include path "${path}"`,
          `"${name}" is not an includable relationship. Set includable on it.`,
        )
      sources = steps.flatMap((step) => step.branches.map((branch) => branch.target))
    }
  }
}

/** What the API sets for all its resources. */
export interface RegistrySettings extends CompileSettings {
  idPattern?: RegExp
}

function withDefaults(definition: AnyDefinition, { idPattern }: RegistrySettings): AnyDefinition {
  if (!idPattern || definition.id?.pattern) return definition
  return { ...definition, id: { ...definition.id, pattern: idPattern } }
}

/** The checked resources of one API. */
export class Registry {
  readonly resources = new Map<string, Resource>()

  constructor(definitions: readonly ResourceDefinition[], settings: RegistrySettings) {
    for (const definition of definitions) {
      const resource = compileResource(
        withDefaults(definition as unknown as AnyDefinition, settings),
        settings,
      )
      for (const [name, attribute] of resource.attributes)
        resource.attributes.set(
          name,
          withConvertedKeys(resource.type, attribute, settings.memberCase),
        )
      if (this.resources.has(resource.type))
        throw new DefinitionError(
          `Resource "${resource.type}"`,
          'it is listed twice. Give each resource its own type.',
        )
      this.resources.set(resource.type, resource)
    }
    for (const resource of this.resources.values()) this.addRelationships(resource, settings, false)
    // An inverse is compiled from the relationship that it mirrors, so these come second.
    for (const resource of this.resources.values()) this.addRelationships(resource, settings, true)
    for (const resource of this.resources.values()) {
      const { filters = {}, sorts = {} } = resource.definition
      for (const [key, filter] of Object.entries(filters))
        resource.filters.set(inCase(key, settings.memberCase), filter)
      for (const [key, sort] of Object.entries(sorts))
        resource.sorts.set(inCase(key, settings.memberCase), compileSort(resource, key, sort))
      linkAttributes(resource)
      checkIncludePaths(resource, settings)
    }
  }

  get(reference: ResourceRef<unknown>): Resource {
    const type = typeof reference === 'string' ? reference : reference.type
    const resource = this.resources.get(type)
    if (!resource)
      throw new DefinitionError(
        `Resource "${type}"`,
        `it is not registered. Use one of: ${[...this.resources.keys()].join(', ')}.`,
      )
    return resource
  }

  relationship(resource: Resource, key: string): Relationship {
    const relationship = declared(resource.relationships, key)
    if (!relationship)
      throw new DefinitionError(
        `Resource "${resource.type}"`,
        `it has no relationship "${key}". Use a declared one.`,
      )
    return relationship
  }

  private addRelationships(
    resource: Resource,
    { memberCase }: CompileSettings,
    inverses: boolean,
  ): void {
    for (const [key, definition] of Object.entries(resource.definition.relationships ?? {})) {
      if (Boolean(definition.inverse) !== inverses) continue
      const relationship = compileRelationship(
        resource,
        key,
        claimName(resource, key, memberCase),
        definition,
        this.resources,
      )
      checkSegment(`Resource "${resource.type}", relationship "${key}"`, relationship.path)
      resource.relationships.set(relationship.name, relationship)
    }
  }
}
