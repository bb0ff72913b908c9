import type { AnyRecord, Branch, Resource } from '../../../model/model.js'
import type { Link } from '../../../model/table.js'

export type ReferringLink = Exclude<Link, { kind: 'pivot' }>

/** The ids of `type` that a record holds in the link's property, hidden ones included. */
export function referencedIds(link: Branch['link'], record: AnyRecord, type: string): string[] {
  const { property, typeProperty, typeValue = type } = link as ReferringLink
  if (typeProperty !== undefined && record[typeProperty] !== typeValue) return []
  return [record[property] ?? []].flat().map(String)
}

/** The same ids as the resource itself writes them, each once, without those that it cannot have. */
export function heldIdsOf(link: Branch['link'], record: AnyRecord, resource: Resource): string[] {
  return [
    ...new Set(
      referencedIds(link, record, resource.type).flatMap((id) => resource.parseId(id) ?? []),
    ),
  ]
}
