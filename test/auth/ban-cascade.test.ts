// Users that cannot be trashed, with ban columns of the host's own naming.
import { EntitySchema } from '@mikro-orm/core'
import { bannable, defineResource, softDeletable } from 'fastify-jsonapi-softdelete'
import { assertError } from 'fastify-jsonapi-softdelete/testing'
import t from 'tap'
import { serve } from '../support/api.js'
import { createOrm } from '../support/database.js'
import { idsOf, query, signedIn } from './model.js'

const Account: EntitySchema = new EntitySchema<any>({
  name: 'Account',
  properties: {
    handle: { type: 'text', primary: true },
    blockedBy: { kind: 'm:1', entity: () => Account, nullable: true, deleteRule: 'set null' },
    notes: { kind: '1:m', entity: () => Note, mappedBy: 'account' },
  },
})
bannable(Account, { at: 'blockedAt', by: 'blockedBy' })

const Note: EntitySchema = new EntitySchema<any>({
  name: 'Note',
  properties: {
    id: { type: 'integer', primary: true },
    account: { kind: 'm:1', entity: () => Account },
  },
})
softDeletable(Note, { parents: ['account'] })

const orm = await createOrm(t, [Account, Note])
await query(
  orm,
  "insert into account (handle) values ('ann'), ('mod'), ('root'); insert into note (id, account_handle) values (1, 'ann'), (2, 'root')",
)

const accounts = defineResource<any>({
  type: 'accounts',
  entity: Account,
  policy: {
    read: true,
    ban: signedIn,
    unban: ({ user }: any) => user?.handle === 'root',
    delete: signedIn,
  },
})
const notes = defineResource<any>({ type: 'notes', entity: Note, policy: { read: true } })
const resources = [accounts, notes]
const { api } = await serve(t, orm, {
  resources,
  auth: { users: accounts, banCascade: ['notes'], protected: { handle: 'root' } },
})
const [ann, mod, root] = ['ann', 'mod', 'root'].map((handle) => api.as({ handle })) as [
  typeof api,
  typeof api,
  typeof api,
]

t.test('auth.banCascade says what a ban hides', async (t) => {
  t.strictSame((await mod.action('accounts', 'ann', 'ban', { reason: 'Spam' })).document.meta, {
    counts: { notes: 1 },
  })
  t.strictSame(idsOf(await api.get('/notes')), [2])
  assertError(t, await ann.get('/notes'), { status: 403, code: 'user-banned' })
  t.strictSame(
    await query(orm, 'select handle, blocked_by_handle from account where blocked_at is not null'),
    [{ handle: 'ann', blocked_by_handle: 'mod' }],
  )

  assertError(t, await mod.action('accounts', 'ann', 'unban'), { status: 403, code: 'forbidden' })
  assertError(t, await mod.delete('/accounts/root'), { status: 403, code: 'account-protected' })
  t.equal((await root.delete('/accounts/mod')).statusCode, 204)
  await root.action('accounts', 'ann', 'unban')
  t.strictSame(idsOf(await api.get('/notes')), [1, 2])
})

t.test('a wrong name stops start-up', async (t) => {
  await t.rejects(
    serve(t, orm, { resources, auth: { users: accounts, banCascade: ['note'] } }),
    /"note" is neither a relationship nor a relation/,
  )
})
