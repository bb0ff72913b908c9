import type { ErrorObject } from '../../protocol/documents.js'
import type { ReturnedAnswer } from '../../read/returned-answer.js'
import { referencedIds } from '../../read/run/related/referenced-ids.js'
import type { AnyRecord, Attribute, Branch, Field } from '../../model/model.js'
import type { Column, Link } from '../../model/table.js'
import type { LinkChange } from '../changes/link-changes.js'
import { storesItself } from '../changes/link-accessors.js'

export type KeyLink = Extract<Link, { kind: 'key' }>

export interface StoreOptions {
  /** True when code of the host's is given the entity afterwards. */
  hostFollows: boolean
  /** The request's answer, for a statement that can return it. */
  answer: ReturnedAnswer | undefined
}

/** A resource while it is being changed: an entity, or a copy of a store's record. */
export interface Draft {
  entity: AnyRecord
  assign(attribute: Attribute, value: unknown): void
  /** A target's id as the link's property holds it. */
  reference(branch: Branch, id: string): unknown
  /** Called once the request's values are in, before any validator or hook sees them. */
  applied?(): void
  /** Called once a new resource's values have proved whole and well-formed. */
  finish?(): void
  /** The required columns that are empty, and that the database is expected to fill. */
  filledByDatabase?(): Promise<Column[]>
  /** The faults of unique fields, looked for only when `atLeast` so many indexes are concerned. */
  takenValues(fields: readonly Field[], indexes: { atLeast: number }): Promise<ErrorObject[]>
  /** Resolves to the id. */
  write(links: readonly LinkChange[], options: StoreOptions): Promise<string>
  discard(): Promise<void>
}

/** Applies the part of a change that the resource itself holds. */
export function assignOwnKeys(
  draft: Pick<Draft, 'entity' | 'reference'>,
  { relationship, given, removed, members }: LinkChange,
): void {
  if (storesItself(relationship)) return
  const { entity } = draft
  const held = relationship.branches.filter(
    (branch): branch is Branch & { link: KeyLink } => branch.link.kind === 'key',
  )
  if (relationship.many) {
    for (const branch of held) {
      const { type } = branch.target
      const [visible = [], gone = []] = [members ?? given, removed].map((each) =>
        each.filter((member) => member.type === type).map(({ id }) => id),
      )
      const ids = new Set([...visible, ...referencedIds(branch.link, entity, type)])
      entity[branch.link.property] = [...ids]
        .filter((id) => !gone.includes(id))
        .map((id) => draft.reference(branch, id))
    }
    return
  }
  const [target] = given
  const chosen = held.find((branch) => branch.target.type === target?.type)
  for (const { link } of held) {
    const isChosen = target && chosen?.link.property === link.property
    entity[link.property] = isChosen ? draft.reference(chosen, target.id) : null
    if (link.typeProperty)
      entity[link.typeProperty] = isChosen ? (chosen.link.typeValue ?? target.type) : null
  }
}
