// A change may also write what the log does not keep. Its entries then say so, since an undo would take back only a part.
import type { Call } from '../../access/call.js'
import { Transaction } from '../../database/transaction.js'
import type { Table } from '../../model/table.js'
import { sql } from '../../sql/sql.js'
import { columnOf } from '../audit.js'
import { entryAt } from '../subjects.js'
import { changeOf, keepsUndo } from './change.js'
import type { UnloggedWrite } from './undo-notes.js'

/** Only a change's first such write is noted: here in the entries so far, and by `writeAudit` in the later ones. */
export async function noteUnlogged(call: Call, unlogged: UnloggedWrite): Promise<void> {
  const { api, db, em } = call
  if (!keepsUndo(api)) return
  const change = changeOf(call)
  if (change.unlogged) return
  change.noteUnlogged(unlogged, Transaction.joinedBy(em))
  if (!change.hasEntries) return
  const audit = api.audit as Table
  const notes = sql`${entryAt(audit, 'a', 'undoNotes')}::jsonb || ${JSON.stringify({ unlogged })}::text::jsonb`
  const isOwn = sql`${entryAt(audit, 'a', 'changeId')} = ${change.id}`
  await db.run(db.update(audit.meta, sql`${columnOf(audit, 'undoNotes')} = ${notes}`, isOwn, 'a'))
}
