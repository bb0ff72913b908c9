// The log holds the keys inside an embedded value as they were. A reader gets only those of targets that they may see.
import type { EntityMetadata, EntityProperty } from '@mikro-orm/core'
import type { Call } from '../../access/call.js'
import { resourcesOf, visibleInTable } from '../../access/visibility.js'
import type { FieldChange } from '../../definition/privacy.js'
import { tableOf } from '../../model/compile/compile-table.js'
import type { Field } from '../../model/model.js'
import type { Table } from '../../model/table.js'
import {
  type EmbeddedLink,
  linksIn,
  relationsIn,
  serializesLinks,
} from '../../model/values/embedded-links.js'
import { linksOutside } from '../../read/render/attribute-values.js'
import { ROW } from '../../sql/row-alias.js'
import { type Condition, TRUE } from '../../sql/sql.js'

const shownName = ({ serializedName, name }: EntityProperty): string => serializedName ?? name

/** A table that no resource serves has no trash to look into. */
function knownRows(call: Call, table: Table): Promise<Condition> {
  return visibleInTable(call, table, resourcesOf(call, table).length > 0 ? 'with' : 'without')
}

async function knowsAllTargets(call: Call, prop: EntityProperty): Promise<boolean> {
  for (const { targetMeta } of relationsIn(prop)) {
    const known = await knownRows(call, tableOf(call.em, targetMeta as EntityMetadata))
    if (known(ROW) !== TRUE) return false
  }
  return true
}

/** What to show in place of each change that may hold a hidden target. */
export async function withoutHiddenLinks(
  call: Call,
  changes: readonly [Field, FieldChange][],
): Promise<Map<FieldChange, FieldChange>> {
  const shown = new Map<FieldChange, FieldChange>()
  const links: EmbeddedLink[][] = []
  for (const [field, change] of changes) {
    const prop = field.kind === 'attribute' && field.linking
    if (!prop || (await knowsAllTargets(call, prop))) continue
    // Nothing says where a serializer has put a key, so its values are left out.
    const copy = serializesLinks(prop) ? {} : structuredClone(change)
    shown.set(change, copy)
    links.push(linksIn(prop, copy.from, shownName), linksIn(prop, copy.to, shownName))
  }
  const hidden = await linksOutside(call, links.flat(), (table) => knownRows(call, table))
  for (const { holder, name } of hidden) holder[name] = null
  return shown
}
