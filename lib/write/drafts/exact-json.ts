// An entity holds the long numbers of a JSON value rounded. This gives the flush their digits back.
import type { EventSubscriber } from '@mikro-orm/core'
import type { Call } from '../../access/call.js'
import type { AnyRecord } from '../../model/model.js'
import type { Table } from '../../model/table.js'
import { digitsFor, type JsonHolder, jsonHoldersOf } from '../../model/values/embedded-digits.js'
import { exactJsonOf, noteExactJson } from '../../model/values/stored-values.js'
import { subscribeOwn } from '../../orm/flushes.js'
import { snapshotOf } from '../../orm/versions.js'
import { parseExactly, stringifyExactly, withDigits } from '../../protocol/exact-numbers.js'
import { hasIds } from '../../sql/keys.js'
import { ROW } from '../../sql/row-alias.js'
import { quote, raw, sql } from '../../sql/sql.js'
import { exactOf } from '../changes/stored-digits.js'

/** An entity that a call is writing. */
export interface Edited {
  call: Call
  table: Table
  entity: AnyRecord
}

const editedByEntity = new WeakMap<object, Edited>()

/** Empty unless the property is embedded. */
function holdersOf({ meta }: Table, property: string): JsonHolder[] {
  const prop = meta.properties[property]
  return prop?.kind === 'embedded' ? jsonHoldersOf(prop) : []
}

/** Only the ORM's driver knows the text of an embedded value, so the digits go into the row once it has been written. */
async function mendHolder(
  { call: { db }, table, entity }: Edited,
  holder: JsonHolder,
  digits: unknown,
): Promise<void> {
  const row = sql`${db.table(table.meta)} ${raw(ROW)}`
  const isRow = hasIds(table.key, ROW, [String(table.key.read(entity))])
  const column = raw(quote(holder.column))
  const { rows } = await db.run(sql`select ${column}::text from ${row} where ${isRow}`)
  const text = rows[0]?.[0]
  if (typeof text !== 'string') return
  const stored: unknown = parseExactly(text) ?? JSON.parse(text)
  const mended = stringifyExactly(withDigits(stored, digitsFor(holder, digits)))
  if (mended !== stringifyExactly(stored))
    await db.run(sql`update ${row} set ${column} = ${mended}::text::json where ${isRow}`)
}

const subscriber: EventSubscriber<AnyRecord> = {
  onFlush({ uow }) {
    for (const { entity, payload, meta } of uow.getChangeSets())
      for (const [property, exact] of exactJsonOf(entity) ?? []) {
        if (payload[property] == null || meta.properties[property]?.kind === 'embedded') continue
        const value = withDigits((entity as AnyRecord)[property], exact)
        Object.assign(payload, { [property]: stringifyExactly(value) })
      }
  },
  async afterUpdate({ entity }) {
    const edited = editedByEntity.get(entity)
    if (!edited) return
    for (const [property, digits] of exactJsonOf(entity) ?? [])
      for (const holder of holdersOf(edited.table, property))
        await mendHolder(edited, holder, digits)
  },
}

function keepDigits(edited: Edited, property: string, exact: unknown): void {
  subscribeOwn(edited.call.em, subscriber)
  editedByEntity.set(edited.entity, edited)
  noteExactJson(edited.entity, property, exact)
}

/** For an entity that is about to be edited. `record` is its row as it was read. */
export function keepStoredDigits(edited: Edited, record: AnyRecord): void {
  for (const [property, exact] of exactJsonOf(record) ?? []) keepDigits(edited, property, exact)
}

/** For a value that replaces the property's. */
export function keepSentDigits(edited: Edited, property: string, value: unknown): void {
  const exact = exactOf(value)
  if (exact === undefined) return
  keepDigits(edited, property, exact)
  // The ORM would see no change where two numbers that round alike have swapped places.
  const holders = holdersOf(edited.table, property).map(({ prop }) => prop.name)
  for (const name of holders.length > 0 ? holders : [property])
    Reflect.deleteProperty(snapshotOf(edited.entity) ?? {}, name)
}
