// An undo takes back all of a change, down to the times in hidden rows, or none of it.
import {
  bannable,
  defineAuditEntity,
  defineResource,
  softDeletable,
} from 'fastify-jsonapi-softdelete'
import t from 'tap'
import { checkedClient, serve } from '../support/api.js'
import { createOrm } from '../support/database.js'
import { entity, OPEN, query, text, toMany, toOne, writable } from '../trash/support.js'

const Cook = entity('Cook', { dishes: toMany(() => Dish, 'cook') })
const Menu = entity('Menu', { name: text, dishes: toMany(() => Dish, 'menu') })
const Season = entity('Season', { dishes: toMany(() => Dish, 'season') })
const Dish = entity('Dish', {
  name: text,
  cook: toOne(() => Cook),
  menu: toOne(() => Menu),
  season: toOne(() => Season),
  spices: { kind: 'm:n', entity: () => Spice, owner: true, inversedBy: 'dishes' },
})
const Spice = entity('Spice', {
  name: text,
  dishes: { kind: 'm:n', entity: () => Dish, mappedBy: 'spices' },
})
bannable(Cook)
softDeletable(Cook)
softDeletable(Menu)
softDeletable(Season, { boolean: true })
softDeletable(Dish, { parents: ['cook', 'menu', 'season'] })
const audit = defineAuditEntity({ changes: true, undo: true })

const policy = { ...OPEN, restore: ({ user }) => user.id === 'chef' }
const resource = (type: string, entity: object, more: object) =>
  defineResource({ type, entity, policy, ...more } as any)
const softDelete = { cascade: ['dishes'] }
const action = (handler) => ({ on: 'collection', policy: true, handler })
const resources = [
  resource('cooks', Cook, { softDelete, policy: { ...policy, ban: true } }),
  resource('seasons', Season, { softDelete }),
  resource('menus', Menu, {
    softDelete: { ...softDelete, field: 'deletedAt', delete: 'trash' },
    attributes: { name: writable },
    actions: {
      retire: action(async ({ operations }) => {
        await operations.trash('menus', 1)
        await operations.update('menus', 2, { attributes: { name: 'Only' } })
      }),
      attempt: action(async ({ operations }) => {
        await operations.delete('spices', 2).catch(() => undefined)
        await operations.trash('menus', 1)
      }),
      oops: action(async ({ operations, body }) => {
        await operations.undo(body.meta.change ?? (await operations.trash('menus', 2)).changeId)
      }),
    },
  }),
  resource('dishes', Dish, {
    history: true,
    attributes: { name: writable },
    relationships: { spices: { type: 'spices', ...writable } },
  }),
  resource('spices', Spice, {
    attributes: { name: writable },
    relationships: { dishes: { type: 'dishes', ...writable } },
    policy: { read: true, create: true, update: true, delete: true },
    hooks: {
      afterDelete({ record }) {
        if (record.name === 'salt') throw new Error('Salt stays.')
      },
    },
  }),
]
const orm = await createOrm(t, [Cook, Menu, Season, Dish, Spice, audit])
const { app } = await serve(t, orm, {
  resources,
  audit,
  atomic: true,
  auth: { authenticate: ({ headers }) => ({ id: headers.actor }) as never },
})
const as = (actor: string) => checkedClient(app, { authenticate: () => ({ actor }) }).as({})
const [chef, waiter] = [as('chef'), as('waiter')]

const TABLES = ['audit_events', 'dishs_spices', 'dishs', 'spices', 'menus', 'seasons', 'cooks']
const reset = () =>
  query(
    orm,
    `${TABLES.map((table) => `delete from ${table};`).join(' ')}
    insert into cooks (id) values (1); insert into seasons (id) values (1);
    insert into menus (id, name) values (1, 'Lunch'), (2, 'Dinner');
    insert into dishs (id, cook_id, menu_id, season_id) values (1, 1, 1, 1), (2, null, 1, 1);
    insert into spices (id, name) values (2, 'salt'), (3, 'mace'); select setval('spices_id_seq', 9)`,
  )
t.beforeEach(reset)
const tables = () =>
  query(
    orm,
    `${TABLES.slice(1)
      .map((table) => `select '${table}', to_jsonb(t) - 'tokens_revoked_at' as row from ${table} t`)
      .join(' union all ')} order by 1, 2`,
  )

async function refusal(t, change, why: string): Promise<void> {
  const before = await tables()
  const { statusCode, document } = await chef.undo(change)
  t.strictSame(
    [statusCode, document.errors?.[0].code, document.errors?.[0].detail],
    [409, 'cannot-undo', `This change cannot be undone, because ${why}.`],
  )
  t.strictSame(await tables(), before)
}

async function undoesExactly(t, act: () => Promise<any>): Promise<void> {
  const before = await tables()
  const change = await act()
  t.strictNotSame(await tables(), before)
  t.equal((await chef.undo(change)).statusCode, 200)
  t.strictSame(await tables(), before)
}

const trashMenu = { op: 'remove', ref: { type: 'menus', id: '1' } } as const
const rename = (name: string) =>
  ({ op: 'update', data: { type: 'menus', id: '2', attributes: { name } } }) as const

t.test('a batch with a write that the log does not keep is not undone', async (t) => {
  const unlogged = {
    'it also updated menus, which keep no history': rename('Supper'),
    'it also created spices, which keep no history': { op: 'add', data: { type: 'spices' } },
    'it also deleted spices, which have no trash': {
      op: 'remove',
      ref: { type: 'spices', id: '3' },
    },
  } as const
  for (const [why, operation] of Object.entries(unlogged))
    for (const batch of [
      [operation, trashMenu],
      [trashMenu, operation],
    ]) {
      await reset()
      await refusal(t, await chef.atomic(batch), why)
    }
})

t.test('nor is an action or a restore that makes such a write', async (t) => {
  const why = 'it also updated menus, which keep no history'
  await refusal(t, await chef.post('/menus/-actions/retire'), why)
  const data = { type: 'menus', id: '1', attributes: { name: 'Brunch' } }
  await refusal(t, await chef.post('/menus/1/-actions/restore', { data }), why)
})

t.test('a write that leaves nothing unlogged is no obstacle', async (t) => {
  await undoesExactly(t, () => chef.atomic([trashMenu, rename('Dinner')]))
  const attributes = { name: 'Lunch', deletedAt: new Date().toISOString() }
  await undoesExactly(t, () => chef.update('menus', 1, { attributes }))
  const data = [{ type: 'dishes', id: '1' }]
  await undoesExactly(t, () => chef.post('/spices/3/relationships/dishes', { data }))
  await undoesExactly(t, () => chef.post('/menus/-actions/attempt'))
})

t.test('a row that is hidden again gets the time that it had', async (t) => {
  const age = () =>
    query(orm, `update dishs set deleted_at = '2020-01-02 03:04:05.678901Z' where id = 1`)
  const causes = [
    ['menus', 'trash', 'restore'],
    ['seasons', 'trash', 'restore'],
    ['cooks', 'ban', 'unban'],
  ]
  for (const [type, hide, reveal] of causes) {
    await reset()
    await chef.action(type, 1, hide, { reason: 'Closed' })
    await age()
    await undoesExactly(t, () => chef.action(type, 1, reveal))
  }

  await reset()
  await chef.delete('/menus/1')
  await age()
  const restore = await chef.action('menus', 1, 'restore')
  await waiter.delete('/menus/1')
  const before = await tables()
  await chef.undo(restore)
  t.strictSame(await tables(), before, "but not if another's trash has hidden it since")
})

t.test('`operations.undo` acts as the caller', async (t) => {
  const before = await tables()
  const meta = { change: (await waiter.delete('/menus/1')).headers['change-id'] }
  t.equal((await waiter.post('/menus/-actions/oops', { meta })).statusCode, 403)
  const undone = await chef.post('/menus/-actions/oops', { meta })
  t.strictSame([undone.statusCode, await tables()], [204, before])
  t.strictSame((await chef.undo(undone)).document.meta?.counts, { menus: 1, dishes: 2 }, 'redo')
  const own = await chef.post('/menus/-actions/oops', { meta: {} })
  t.match(own.document.errors?.[0], { code: 'cannot-undo', detail: /still under way/ })
})
