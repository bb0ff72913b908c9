// Drops old entries, apart from those that explain a row in the trash or a ban.
import type { Call } from '../access/call.js'
import { tableOf } from '../model/compile/compile-table.js'
import type { Column, Table } from '../model/table.js'
import { allMetadata } from '../orm/versions.js'
import { ROW } from '../sql/row-alias.js'
import { and, compile, FALSE, or, raw, sql, type Sql, TRUE } from '../sql/sql.js'
import { transact } from '../transactions/transaction.js'
import { keyType } from '../sql/walk/edges.js'
import { hidesChildren } from '../cascade/state.js'
import { withoutJit } from '../erase/force-delete.js'
import { DAY, servedAs } from '../cascade/retention.js'
import { entryAt, hasLaterEntry, isAbout, mayHaveEntries } from '../log/subjects.js'
import { keepsUndo } from '../log/changes/change.js'
import { equalsId } from '../sql/keys.js'

const BATCH = 1000
const GONE = ['force-delete', 'purge']

/** The entry under `a` is a trash, an anonymize or a ban that the log has not seen undone. */
function stands(call: Call, audit: Table): Sql {
  const action = entryAt(audit, 'a', 'action')
  // The undo of a restore puts earlier trashings back in force, so only the row can say that they are over.
  const mayBePutBack = keepsUndo(call.api)
    ? sql`${action} in ('trash', 'withdraw') and not ${hasLaterEntry(call, audit, 'a', GONE)}`
    : FALSE
  return sql`case
    when ${mayBePutBack} then true
    when ${action} in ('trash', 'anonymize') then not ${hasLaterEntry(call, audit, 'a', ['restore', ...GONE])}
    when ${action} = 'ban' then not ${hasLaterEntry(call, audit, 'a', ['unban', ...GONE])}
    else false end`
}

/** The tables whose rows can have an entry that stands. */
function loggedTables(call: Call): Table[] {
  const { em } = call
  const entities = [...allMetadata(em.getMetadata())].filter(
    (meta) => meta.tableName && !meta.embeddable && !meta.virtual && !meta.abstract,
  )
  const isAnonymizable = (table: Table): boolean =>
    servedAs(em, table).some(({ definition }) => definition.anonymize)
  return [...new Set(entities.map((meta) => tableOf(em, meta).base))]
    .filter((table) => mayHaveEntries(call, table))
    .filter((table) => table.trash ?? table.ban ?? isAnonymizable(table))
}

/** The subject of the entry under `a` is known to be live or gone. Of a type that no table here has, nothing is known. */
function isReleased(call: Call, audit: Table, table: Table): Sql {
  const id = sql`${entryAt(audit, 'a', 'subjectId')}::${raw(keyType(table))}`
  const row = sql`select from ${call.db.table(table.meta)} ${raw(ROW)} where ${equalsId(table.key, ROW, id)}`
  // Under row-level security a row that cannot be found may still be there.
  const seesAll = sql`not row_security_active(${compile(call.db.tableName(table.meta)).text}::text)`
  // CASE comes before the cast, because another type's id may not be of this key's kind.
  return sql`case when ${isAbout(call, audit, table, 'a')}
    then not exists (${row} and ${hidesChildren(call.db, table, ROW)} offset 0) and (${seesAll} or exists (${row} offset 0))
    else false end`
}

/** Goes through the log from its start, and stops at the first batch without an old entry. */
export async function dropOldEntries(outer: Call, signal?: AbortSignal): Promise<void> {
  const { audit, options } = outer.api
  const days = options.auditLog?.retentionDays
  if (!audit || days === undefined) return
  const createdAt = audit.columns.get('createdAt') as Column
  const cutoff = createdAt.toDatabase(new Date(Date.now() - days * DAY))
  const key = raw(audit.key.at('a'))
  let after: unknown
  do {
    after = await transact(outer, async (call) => {
      await withoutJit(call)
      const log = call.db.table(audit.meta)
      const released = or(loggedTables(call).map((table) => isReleased(call, audit, table)))
      const isDroppable = sql`case when ${stands(call, audit)} then ${released} else true end`
      const { rows } = await call.db.run(sql`
        with batch(id, old) as (
          select ${key}, ${raw(createdAt.at('a'))} < ${cutoff} from ${log} a
          where ${after === undefined ? TRUE : sql`${key} > ${after}`} order by ${key} limit ${BATCH}
        ), dropped as (
          ${call.db.delete(audit.meta, and([sql`${key} in (select id from batch where old)`, isDroppable]), 'a')}
        )
        select max(id)::text from batch having bool_or(old)`)
      return rows[0]?.[0]
    })
  } while (after !== undefined && !signal?.aborted)
}
