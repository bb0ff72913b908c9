// A table with nothing below it loses its rows by their keys, and then the replies that those did not reach.
import { softDeletable } from 'fastify-jsonapi-softdelete'
import t from 'tap'
import { serve } from '../support/api.js'
import { createOrm } from '../support/database.js'
import { entity, open, query, toMany, toOne, waitingForLock } from '../trash/support.js'

const Board = entity('Board', {
  notes: toMany(() => Note, 'board'),
  pins: toMany(() => Note, 'pinnedTo'),
})
const Note = entity('Note', {
  board: toOne(() => Board),
  pinnedTo: toOne(() => Board),
  parent: toOne(() => Note),
  replies: toMany(() => Note, 'parent'),
})
softDeletable(Board)
softDeletable(Note, { parents: ['board', 'pinnedTo', 'parent'] })

const orm = await createOrm(t, [Board, Note])
const { app } = await serve(t, orm, {
  resources: [
    open(Board, { softDelete: { cascade: ['notes', 'pins'], retentionDays: 1 } }),
    open(Note, { softDelete: { cascade: ['replies'] } }),
  ],
})
const service = app.jsonapi.service()
const notes = async () => (await query(orm, 'select id from notes order by id')).map(({ id }) => id)
const LIVE = 'deleted_at = null, deleted_by_cascade = false'

// Notes 1 to 5 are one thread, of which 1 and 4 are on board 1 themselves, and 1 by both keys.
t.beforeEach(async () => {
  await query(
    orm,
    `truncate boards, notes; insert into boards (id) values (1), (2);
    insert into notes (id, board_id, pinned_to_id, parent_id) values
      (1, 1, 1, null), (2, 2, null, 1), (3, 2, null, 2), (4, 1, null, 3), (5, 2, null, 4), (6, 2, null, null)`,
  )
  await service.trash('boards', 1)
  await query(orm, `update boards set deleted_at = '2020-01-01' where id = 1`)
})

/** Commits the change once the purge has found the rows as they were, and waits for one of them. */
async function purgeDuring(change: string) {
  const em = orm.em.fork()
  await em.begin()
  await em.execute(change)
  const purging = service.purge()
  await waitingForLock(orm, purging)
  await em.commit()
  return purging
}

t.test('each row goes and is counted once, by whichever keys it is reached', async (t) => {
  t.strictSame(await service.purge(), { counts: { boards: 1, notes: 5 }, blocked: [] })
  t.strictSame(await notes(), [6])
})

for (const id of [1, 3]) {
  t.test(`note ${id} keeps them all when it is made live under the purge`, async (t) => {
    const { counts, blocked } = await purgeDuring(`update notes set ${LIVE} where id = ${id}`)
    t.strictSame(counts, {})
    t.strictSame(
      blocked.map(({ detail }) => detail),
      ['Rows of notes below it are live.'],
    )
    t.strictSame(await notes(), [1, 2, 3, 4, 5, 6])
  })
}

for (const [id, staying] of [
  [1, [1, 2, 3, 6]],
  [2, [2, 3, 6]],
] as const) {
  t.test(`note ${id} stays with its replies when it is moved away under the purge`, async (t) => {
    const moved = `update notes set board_id = 2, pinned_to_id = null, parent_id = null where id = ${id}`
    t.strictSame((await purgeDuring(moved)).counts, { boards: 1, notes: 6 - staying.length })
    t.strictSame(await notes(), staying)
  })
}
