import { ScalarReference } from '@mikro-orm/core'
import type { Call } from '../../access/call.js'
import { loadEntities } from '../../read/run/entities.js'
import { ormKey, referenceTo } from '../../model/keys/key-columns.js'
import { bareKey } from '../../model/keys/key-values.js'
import { filledByDatabase, insert } from './filled-columns.js'
import { finishEntity, type NewEntity, newEntity } from './new-entity.js'
import { updateDirectly } from './direct-write.js'
import { storedEntity } from './stored-entity.js'
import { deferChanges, withdrawFromInverses } from '../../orm/unit-of-work/deferred-changes.js'
import { noteRewrittenValues } from '../../orm/unit-of-work/rewritten-values.js'
import { changeLinkRows } from './link-rows.js'
import { protectTextArray } from './text-arrays.js'
import type { Identifier } from '../../protocol/documents.js'
import { failure } from '../../protocol/errors.js'
import type { ReferringLink } from '../../read/run/related/referenced-ids.js'
import {
  type AnyRecord,
  type Branch,
  hasTable,
  type Resource,
  type TableResource,
} from '../../model/model.js'
import type { Column, Table } from '../../model/table.js'
import { takenValues } from './taken-values.js'
import { assignOwnKeys, type Draft, type StoreOptions } from './draft.js'
import { changesAnything, type LinkChange } from '../changes/link-changes.js'
import type { Proposal } from '../changes/validate.js'
import { refuseContradictions, refuseOtherId } from './composed-keys.js'
import { forgetEntity } from '../../orm/unit-of-work/identity-map.js'
import { keepSentDigits, keepStoredDigits } from './exact-json.js'

/** What the holder's property takes to point at a resource: a reference for a relation, otherwise the bare id. */
function pointerValue(
  call: Call,
  holder: Table,
  { property, column }: ReferringLink,
  target: Resource,
  id: string,
): unknown {
  const prop = holder.meta.properties[property]
  if (prop?.targetMeta && hasTable(target)) {
    return prop.mapToPk
      ? bareKey([ormKey(target.table, id)].flat())
      : referenceTo(call.em, target.table, id, Boolean(prop.ref))
  }
  const { kind, schema, decode } = (column as Column).value
  const numeric =
    kind === 'json'
      ? ['integer', 'number'].includes((schema.items as { type?: string } | undefined)?.type ?? '')
      : kind === 'integer'
  return numeric ? Number(id) : kind !== 'json' && decode ? decode(id) : id
}

/** Points the targets' rows at the source, or at nothing. */
async function moveTargets(
  call: Call,
  { source, target, link }: Branch,
  ids: readonly string[],
  sourceId: string | null,
): Promise<void> {
  if (ids.length === 0) return
  const holder = target as TableResource
  const { property, typeProperty, typeValue = source.type } = link as ReferringLink
  // The ORM cannot update a batch of rows whose key holds a key of several columns.
  const oneByOne = holder.table.meta.getPrimaryProps().some((prop) => prop.fieldNames.length > 1)
  for (const entity of (await loadEntities(call, holder, ids)).values()) {
    entity[property] =
      sourceId === null
        ? null
        : pointerValue(call, holder.table, link as ReferringLink, source, sourceId)
    if (typeProperty) entity[typeProperty] = sourceId === null ? null : typeValue
    refuseContradictions(holder, entity)
    if (oneByOne) await call.em.flush()
  }
  await call.em.flush()
}

async function writeOutsideKeys(
  call: Call,
  id: string,
  { relationship, added, removed, members, reordered }: LinkChange,
): Promise<void> {
  for (const branch of relationship.branches) {
    const own = (identifiers: readonly Identifier[]): string[] =>
      identifiers.filter(({ type }) => type === branch.target.type).map((each) => each.id)
    if (branch.link.kind === 'pivot') {
      const rewritten = reordered ? own(members ?? []) : []
      await changeLinkRows(call, branch, id, reordered ? rewritten : own(added), [
        ...own(removed),
        ...rewritten,
      ])
    } else if (branch.link.kind === 'inverse') {
      // In this order, since a one-to-one's key is unique.
      await moveTargets(call, branch, own(removed), null)
      await moveTargets(call, branch, own(added), id)
    }
  }
}

/** The ORM would drop a change to a read-only entity without a word. */
function refuseReadOnly(
  { type, table }: TableResource,
  { current, attributes, links }: Proposal,
): void {
  const changesRow =
    !current ||
    [...attributes.keys()].some(({ definition }) => !definition.save) ||
    links.some(({ relationship }) => relationship.branches.some(({ link }) => link.kind === 'key'))
  if (table.meta.readonly && changesRow) throw failure('forbidden', `${type} cannot be written.`)
}

export async function tableDraft(
  call: Call,
  resource: TableResource,
  proposal: Proposal,
  id: string | undefined,
): Promise<Draft> {
  const { em } = call
  const { table } = resource
  const { current } = proposal
  refuseReadOnly(resource, proposal)
  const reference: Draft['reference'] = ({ link, target }, targetId) =>
    pointerValue(call, table, link as ReferringLink, target, targetId)
  const build = (): Promise<NewEntity> => {
    const keys: AnyRecord = {}
    for (const link of proposal.links.filter(changesAnything))
      assignOwnKeys({ entity: keys, reference }, link)
    return newEntity(call, resource, proposal, keys, id)
  }
  const made = current ? undefined : await build()
  const stored = current && (await storedEntity(call, resource, current))
  const { entity } = (stored ?? made) as { entity: AnyRecord }
  if (current) keepStoredDigits({ call, table, entity }, current.record)
  const release = current && deferChanges(em, entity)
  const assigned: string[] = []
  const storeRow = async ({ hostFollows, answer }: StoreOptions): Promise<void> => {
    if (!current) return insert(call, resource, entity, { hostFollows, answer })
    const isOursAlone = stored?.isFresh && !hostFollows
    if (isOursAlone && (await updateDirectly(call, resource, { id: current.id, entity, answer })))
      return
    await em.persist(entity).flush()
  }
  return {
    entity,
    assign({ property = '', column }, value) {
      const prop = table.meta.properties[property]
      assigned.push(property)
      if (column) protectTextArray(em, entity, column, value)
      keepSentDigits({ call, table, entity }, property, value)
      if (made?.settled.has(property) && entity[property] !== undefined) return
      if (prop?.kind === 'embedded')
        em.assign(entity, { [property]: value } as never, {
          mergeEmbeddedProperties: false,
          mergeObjectProperties: false,
        })
      else entity[property] = prop?.ref ? new ScalarReference(value, true) : value
    },
    reference,
    ...(made && {
      applied: () => withdrawFromInverses(entity),
      finish: () => finishEntity(call, resource, entity),
      filledByDatabase: () => filledByDatabase(call, table, entity),
    }),
    takenValues: (fields, { atLeast }) =>
      takenValues(call, { resource, entity, id: current?.id, fields, atLeast }),
    async write(links, options) {
      refuseContradictions(resource, entity)
      if (!current) refuseOtherId(resource, entity, id)
      release?.()
      const markAsStored = noteRewrittenValues(em, entity, assigned)
      await storeRow(options)
      markAsStored()
      const written = current?.id ?? String(table.key.read(entity))
      for (const change of links) await writeOutsideKeys(call, written, change)
      return written
    },
    async discard() {
      // The changes to a stored entity simply stay deferred.
      if (!current) forgetEntity(em, entity)
    },
  }
}
