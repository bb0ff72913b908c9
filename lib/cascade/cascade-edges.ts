import type { EntityProperty } from '@mikro-orm/core'
import type { EntityManager } from '@mikro-orm/postgresql'
import { cascadeGraph, type Edge, isSameRelation } from '../model/cascade-graph.js'
import { expireCatalog } from '../database/catalog/catalog.js'
import { tableOf } from '../model/compile/compile-table.js'
import { allMetadata } from '../orm/versions.js'
import { DefinitionError } from '../definition/definition-error.js'
import { type Branch, hasTable, type Resource, type TableResource } from '../model/model.js'
import { declared, type Registry } from '../model/registry.js'
import type { Table } from '../model/table.js'
import { polymorphicTargets } from '../orm/polymorphic.js'

/** Where a step of a path starts. An entity on the way may have no resource. */
interface Start {
  table: Table
  resource?: Resource
}

function edgesNamed(
  place: string,
  { table, resource }: Start,
  name: string,
): { edge: Edge; next: Start }[] {
  const relation = table.relation(name)
  const ends: { link: Branch['link']; target: Table | undefined; served?: Resource }[] | undefined =
    (resource &&
      declared(resource.relationships, name)?.branches.map(({ link, target }) => ({
        link,
        target: target.table,
        served: target,
      }))) ??
    (relation && [relation])
  if (!ends) {
    const known = table.meta.relations.map((prop) => prop.name).join(', ')
    throw new DefinitionError(
      place,
      `"${name}" is neither a relationship nor a relation of ${table.meta.className}. Use one of: ${known}.`,
    )
  }
  return ends.map(({ link, target, served }) => {
    if (link.kind !== 'inverse' || !link.column || !target) {
      throw new DefinitionError(
        place,
        `it runs to rows that hold this row's key, which "${name}" does not. Use a one-to-many, or the inverse side of a one-to-one.`,
      )
    }
    if (link.where) {
      throw new DefinitionError(
        place,
        `"${name}" has a where condition, but it covers every row that holds the key. Use a relation without one.`,
      )
    }
    const value = link.typeValue ?? resource?.type
    const edge: Edge = {
      parent: table.base,
      child: target.base,
      column: link.column,
      type: link.typeColumn && value !== undefined ? { column: link.typeColumn, value } : undefined,
    }
    return { edge, next: { table: target, resource: served } }
  })
}

/** The edges of a dotted path. Only the last step can restrict; those before it cascade. */
function edgesAlong(place: string, start: Start, path: string, restricts?: true): Edge[] {
  const [name = '', ...rest] = String(path).split('.')
  return edgesNamed(place, start, name).flatMap(({ edge, next }) =>
    rest.length > 0
      ? [edge, ...edgesAlong(place, next, rest.join('.'), restricts)]
      : { ...edge, restricts },
  )
}

/** The foreign keys to the table that pass the test. Link rows are left out: they stay until a force delete. */
function keysTo(
  em: EntityManager,
  parent: Table,
  wanted: (prop: EntityProperty) => boolean,
): Edge[] {
  return allMetadata(em.getMetadata())
    .filter((meta) => !meta.pivotTable && !meta.abstract && !meta.embeddable)
    .flatMap((meta) =>
      meta.relations.flatMap((prop) => {
        const targets = [prop.targetMeta, ...polymorphicTargets(prop).map((each) => each.meta)]
        if (!targets.some((each) => each?.root === parent.meta.root) || !wanted(prop)) return []
        const child = tableOf(em, meta)
        return [child.relation(prop.name) ?? child.polymorphic(prop.name)]
          .flat()
          .flatMap(({ link, target }) => {
            if (link.kind !== 'key' || !link.column || target.meta.root !== parent.meta.root)
              return []
            const type = link.typeColumn && {
              column: link.typeColumn,
              value: link.typeValue as string,
            }
            return { parent, child: child.base, column: link.column, type }
          })
      }),
    )
}

/** Every foreign key with `deleteRule: 'cascade'`, at any depth. */
function derivedCascades(em: EntityManager, root: Table): Edge[] {
  const edges: Edge[] = []
  const parents = new Set([root.base])
  for (const parent of parents) {
    for (const edge of keysTo(em, parent, ({ deleteRule }) => deleteRule === 'cascade')) {
      edges.push(edge)
      parents.add(edge.child)
    }
  }
  return edges
}

/** Without a rule, MikroORM 6 sets an optional key to null, so only a required one counts on both majors. */
function forbidsDelete({ deleteRule, nullable, owner, persist }: EntityProperty): boolean {
  if (!owner || persist === false) return false
  return deleteRule ? deleteRule === 'restrict' || deleteRule === 'no action' : !nullable
}

function checkChild(place: string, { child, column, restricts }: Edge): void {
  if (child.trash && !child.trash.marker && !restricts)
    throw new DefinitionError(
      place,
      `it reaches ${child.meta.className}, which has no marker column. Call softDeletable(${child.meta.className}, { parents: ['${column.property}'] }) and migrate.`,
    )
  void child.key
}

function edgesOf(
  em: EntityManager,
  resource: TableResource,
  option: 'cascade' | 'restrict',
  given: unknown,
): Edge[] {
  const place = `Resource "${resource.type}", ${option}`
  const { table } = resource
  const restricts = option === 'restrict' || undefined
  let edges: Edge[]
  if (Array.isArray(given))
    edges = given.flatMap((path: string) => edgesAlong(place, { table, resource }, path, restricts))
  else if (given !== 'deleteRule')
    throw new DefinitionError(place, "it must be a list of names, or 'deleteRule'.")
  else if (restricts)
    edges = keysTo(em, table.base, forbidsDelete).map((edge) => ({ ...edge, restricts }))
  else edges = derivedCascades(em, table)
  for (const edge of edges) checkChild(place, edge)
  return edges
}

/** Checks the cascades and restrictions that an API declares, and adds them to the ORM's graph. */
export function registerCascades(
  em: EntityManager,
  registry: Registry,
  users: Resource | undefined,
  banCascade: readonly string[] = [],
): void {
  const graph = cascadeGraph(em)
  const resources = [...registry.resources.values()].filter(hasTable)
  const edges: Edge[] = []
  for (const resource of resources) {
    if (resource === users && resource.softDelete && banCascade.length > 0) {
      throw new DefinitionError(
        `Resource "${resource.type}", cascade`,
        'a ban hides what a trash of the user hides. Move auth.banCascade to softDelete.cascade.',
      )
    }
    const given = resource.softDelete?.cascade ?? (resource === users ? banCascade : [])
    edges.push(...edgesOf(em, resource, 'cascade', given))
  }
  for (const resource of resources) {
    const given = resource.softDelete?.restrict ?? []
    for (const edge of edgesOf(em, resource, 'restrict', given)) {
      const cascades = [...graph.edges, ...edges].some(
        (other) => !other.restricts && isSameRelation(other, edge),
      )
      if (!edge.restricts || !cascades) edges.push(edge)
      else if (given !== 'deleteRule')
        throw new DefinitionError(
          `Resource "${resource.type}", restrict`,
          `${edge.child.meta.className}.${edge.column.property} is part of a cascade too. Its rows either go with their parent or keep it; choose one.`,
        )
    }
  }
  for (const edge of edges) graph.add(edge)
  // The start-up checks must see the schema as it is now, not as an earlier registration found it.
  expireCatalog({ em })
}
