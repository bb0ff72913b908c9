// The relations whose keys a condition compares inside the JSON of an embeddable.
import type { EntityMetadata, EntityProperty } from '@mikro-orm/core'
import { hasId } from '../../model/compile/compile-column.js'
import { jsonPath } from '../../model/compile/compile-relation.js'
import { hasScalarKey } from '../../model/keys/key-values.js'
import type { Table } from '../../model/table.js'
import { isToOne } from '../../model/values/embedded-links.js'
import { quote } from '../sql.js'
import { isPlain, keysOf } from './leaves.js'
import type { Step } from './nodes.js'

export interface ComparedLink {
  relation: EntityProperty
  /** A key, or comparisons with keys. */
  key: unknown
}

/** Leads to the relation's targets in all the items. Undefined where it holds something other than an id. */
export function stepToAll(source: Table, prop: EntityProperty): Step | undefined {
  const { targetMeta, targetKey } = prop as EntityProperty & { targetKey?: string }
  if (!prop.object || targetKey || !targetMeta || !hasScalarKey(targetMeta) || !hasId(targetMeta))
    return undefined
  const relation = source.relation(prop.name)
  if (relation?.link.kind !== 'key' || !relation.link.column) return undefined
  const { link } = relation
  const { column } = relation.link
  const [name = '', ...keys] = jsonPath(source.meta, prop)
  // A JSON path goes into every item of a list that it meets.
  const path = ['$', ...keys.map((key) => JSON.stringify(key))].join('.').replaceAll("'", "''")
  const at = (alias: string): string =>
    `any(array(select (held #>> '{}')::${column.sqlType} from jsonb_path_query(${alias}.${quote(name)}::jsonb, '${path}') held))`
  return {
    source,
    property: prop.name,
    relation: { ...relation, many: true, link: { ...link, column: { ...column, at } } },
    declared: undefined,
  }
}

/** Whether it can hold where the relation is empty. */
function admitsNull(key: unknown): boolean {
  if (!isPlain(key)) return key == null
  return key.$exists === false || ('$eq' in key && key.$eq == null)
}

/** By a member's name, or by its stored name under an operator that compares JSON. */
export function comparedLinks(prop: EntityProperty, value: unknown): ComparedLink[] {
  if (isToOne(prop)) return admitsNull(value) ? [] : [{ relation: prop, key: value }]
  if (prop.kind !== 'embedded') return []
  if (Array.isArray(value)) return value.flatMap((item) => comparedLinks(prop, item))
  if (!isPlain(value)) return []
  return Object.entries(value).flatMap(([name, inner]) => {
    if (name === '$contains' || name === '$eq') return comparedLinks(prop, inner)
    const member =
      prop.embeddedProps[name] ??
      Object.values(prop.embeddedProps).find(({ fieldNames }) => fieldNames?.[0] === name)
    return member ? comparedLinks(member, inner) : []
  })
}

/** Whether the condition asks more of the target than its key. */
function follows(target: EntityMetadata, where: unknown): boolean {
  if (Array.isArray(where)) return where.some((each) => follows(target, each))
  if (!isPlain(where)) return false
  return keysOf(where).some((name) =>
    String(name).startsWith('$')
      ? follows(target, where[name])
      : !target.primaryKeys.includes(name as string),
  )
}

/** The embeddables that lead to the property, and then itself. */
function chainTo(meta: EntityMetadata, prop: EntityProperty): EntityProperty[] {
  const parent = meta.properties[prop.embedded?.[0] ?? '']
  return parent ? [...chainTo(meta, parent), prop] : [prop]
}

/** The ORM would join on the list as if it were one item, and so find nothing. */
export function refuseJoinInList({ meta }: Table, { relation, key }: ComparedLink): void {
  if (!follows(relation.targetMeta as EntityMetadata, key)) return
  const chain = chainTo(meta, relation)
  if (!chain.some(({ array }) => array)) return
  const path = chain.map(({ embedded, name }) => embedded?.[1] ?? name).join('.')
  const [list, member] = chain
  const remedy =
    member === relation
      ? `Look for its stored key, as in { ${list?.name}: { $contains: [{ ${relation.fieldNames[0]}: id }] } }`
      : 'Look for its stored key with a raw fragment'
  throw new TypeError(
    `A condition on ${meta.className} follows "${path}", a relation in a list of embeddables, which MikroORM cannot join. ${remedy}, or make the items an entity.`,
  )
}
