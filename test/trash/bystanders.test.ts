// Rows that a cascade passes close by, and must leave as they are.
import { bannable, softDeletable } from 'fastify-jsonapi-softdelete'
import t from 'tap'
import { serve } from '../support/api.js'
import { createOrm } from '../support/database.js'
import {
  entity,
  hidden,
  hiddenIn,
  open,
  OPEN,
  query,
  text,
  toMany,
  toOne,
  waitingForLock,
} from './support.js'

const Agent = entity('Agent', {
  recruiter: toOne(() => Agent),
  recruits: toMany(() => Agent, 'recruiter'),
  sent: toMany(() => Letter, 'sender'),
  received: toMany(() => Letter, 'receiver'),
})
const Letter = entity('Letter', { sender: toOne(() => Agent), receiver: toOne(() => Agent) })
// It is about a letter, or about another memo.
const Memo = entity('Memo', { subjectType: text, subjectId: text })
bannable(Agent)
softDeletable(Agent, { parents: ['recruiter'] })
softDeletable(Letter, { parents: ['sender', 'receiver'] })
softDeletable(Memo, { parents: ['subjectId'] })

const orm = await createOrm(t, [Agent, Letter, Memo])
const memos = { type: 'memos', inverse: 'subject' }
const subject = { type: ['letters', 'memos'], property: 'subjectId', typeProperty: 'subjectType' }
let afterLetterIsTrashed: (() => Promise<unknown>) | undefined
const { api } = await serve(t, orm, {
  auth: { users: 'agents' },
  resources: [
    open(Agent, {
      policy: { ...OPEN, ban: true },
      softDelete: { cascade: ['recruits', 'sent', 'received'] },
    }),
    open(Letter, {
      relationships: { memos },
      softDelete: { cascade: ['memos'] },
      hooks: { afterTrash: () => afterLetterIsTrashed?.() },
    }),
    open(Memo, { relationships: { memos, subject }, softDelete: { cascade: ['memos'] } }),
  ],
})

t.beforeEach(() =>
  query(
    orm,
    `delete from memos; delete from letters; delete from agents;
    insert into agents (id, recruiter_id) values (1, null), (2, 1), (3, null);
    insert into letters (id, sender_id, receiver_id) values (1, 1, 3)`,
  ),
)

t.test('a ban hides the accounts below the banned one, and not that one', async (t) => {
  await api.action('agents', 1, 'ban', { reason: 'Double agent' })
  t.strictSame(await hiddenIn(orm, 'agents'), hidden([], [2]))
})

t.test('a restore does not touch a row that another row of a cyclic table hides', async (t) => {
  for (const id of [1, 3]) await api.action('agents', id, 'trash')
  const before = await query(orm, 'table letters')
  t.strictSame((await api.action('agents', 1, 'restore')).document.meta?.counts, { agents: 2 })
  t.strictSame(await query(orm, 'table letters'), before)
})

t.test("a polymorphic cycle passes over another type's child with the same id", async (t) => {
  await query(
    orm,
    `insert into memos (id, subject_type, subject_id)
    values (1, null, null), (2, 'memos', '1'), (3, 'letters', '1'), (4, 'memos', '3')`,
  )
  await api.action('memos', 1, 'trash')
  t.strictSame(await hiddenIn(orm, 'memos'), hidden([1], [2]))
})

for (const action of ['trash', 'restore'])
  t.test(`a row that is trashed while a ${action} waits for it stays trashed`, async (t) => {
    if (action === 'restore') await api.action('agents', 1, 'trash')
    let start!: () => void
    const started = new Promise<void>((resolve) => (start = resolve))
    // Chained here, so that the second request does not inherit the first one's transaction.
    const cascade = started.then(() => api.action('agents', 1, action))
    afterLetterIsTrashed = () => (start(), waitingForLock(orm, cascade))
    t.teardown(() => (afterLetterIsTrashed = undefined))
    const own = await api.action('letters', 1, 'trash')
    t.strictSame([own.statusCode, (await cascade).statusCode], [200, 200])
    t.strictSame(await hiddenIn(orm, 'letters'), hidden([1]))
  })
