// Corners of the visibility rule, in each of which one wrong step would show a row or hide it.
import {
  bannable,
  defineStoreResource,
  queryInMemory,
  softDeletable,
} from 'fastify-jsonapi-softdelete'
import t, { type Test } from 'tap'
import { serve } from '../support/api.js'
import { createOrm } from '../support/database.js'
import { chain } from '../trash/chain.js'
import { entity, open, query, text, toMany, toOne } from '../trash/support.js'

// A patron can be banned, but not trashed. Lockers and coats follow their parents.
const Patron = entity('Patron', {
  cards: toMany(() => Card, 'patron'),
  lockers: toMany(() => Locker, 'patron'),
})
const Club = entity('Club', {
  motto: text,
  cards: toMany(() => Card, 'club'),
  seats: toMany(() => Seat, 'club'),
  guests: { kind: 'm:n', entity: () => Patron, pivotEntity: () => Seat },
  lockers: toMany(() => Locker, 'club'),
  borrowed: toMany(() => Locker, 'borrower'),
})
const Card = entity('Card', {
  club: toOne(() => Club),
  patron: toOne(() => Patron),
  partner: toOne(() => Club),
})
const Seat = entity('Seat', { club: toOne(() => Club), patron: toOne(() => Patron) })
const Locker = entity('Locker', {
  club: toOne(() => Club),
  borrower: toOne(() => Club),
  patron: toOne(() => Patron),
  insurer: toOne(() => Club, { deleteRule: 'restrict' }),
  parent: toOne(() => Locker),
  lockers: toMany(() => Locker, 'parent'),
  coats: toMany(() => Coat, 'locker'),
})
const Coat = entity('Coat', { locker: toOne(() => Locker) })
bannable(Patron)
bannable(Club)
softDeletable(Club)
softDeletable(Card, { parents: ['club', 'patron'] })
softDeletable(Seat, { parents: ['club'] })

const orm = await createOrm(t, [Patron, Club, Card, Seat, Locker, Coat])
const READ_ONLY = { policy: { read: true } }
const CASCADE = ['cards', 'seats', 'borrowed', 'lockers.lockers', 'lockers.coats']

/** Two clubs and two patrons, and then these rows. */
async function openClubs(t: Test, rows: string, { clubs, cards, more = [] }: any = {}) {
  await query(
    orm,
    `delete from coats; delete from lockers; delete from seats; delete from cards;
    delete from clubs; delete from patrons;
    insert into patrons (id) values (1), (2); insert into clubs (id) values (1), (2); ${rows}`,
  )
  const { app, api } = await serve(t, orm, {
    auth: { users: 'patrons', banCascade: ['cards', 'lockers'] },
    resources: [
      open(Patron, READ_ONLY),
      open(Club, { softDelete: { cascade: CASCADE }, ...clubs }),
      open(Card, cards),
      open(Seat),
      open(Locker, READ_ONLY),
      open(Coat, READ_ONLY),
      ...more,
    ],
  })
  return {
    api,
    job: app.jsonapi.service(),
    ids: async (path: string) => idsOf(await api.get(path)),
    wouldErase: async (club: number) =>
      (await api.action('clubs', club, 'preview-delete')).document.meta?.forceDeleteCounts,
  }
}

const idsOf = ({ document }: any) => document.data.map(({ id }: any) => id)
const FIRST_PATRONS = { scope: () => ({ cards: { patron: 1 } }) }
const ONE_CARD = 'insert into cards (id, club_id, patron_id) values (1, 1, 1)'
const BAN = { reason: 'Unpaid' }

t.test('a membership grants nothing in the trash while its holder is banned', async (t) => {
  const { job, ids } = await openClubs(t, ONE_CARD, { clubs: FIRST_PATRONS })
  await job.trash('clubs', 1)
  t.strictSame(await ids('/clubs?filter[only-trashed]=true'), ['1'])
  await job.ban(1, BAN)
  t.strictSame(await ids('/clubs?filter[only-trashed]=true'), [])
})

t.test('asking for the trash too shows no further live row', async (t) => {
  const { job, ids } = await openClubs(t, ONE_CARD, { clubs: FIRST_PATRONS })
  t.strictSame(await ids('/clubs?filter[with-trashed]=true'), ['1'])
  await job.ban(1, { ...BAN, resource: 'clubs' })
  t.strictSame([await ids('/clubs'), await ids('/clubs?filter[with-trashed]=true')], [[], []])
})

t.test('asking for the trash too loses no live row to a trashed link', async (t) => {
  const { job, ids } = await openClubs(
    t,
    'insert into seats (id, club_id, patron_id) values (1, 1, 2), (2, 2, 2)',
    { clubs: { scope: () => ({ guests: { $none: { id: 2 } } }) } },
  )
  await job.trash('seats', 1)
  t.strictSame([await ids('/clubs'), await ids('/clubs?filter[with-trashed]=true')], [['1'], ['1']])
})

t.test('a trashed row grants nothing through a key along which nothing cascades', async (t) => {
  const { job, ids } = await openClubs(
    t,
    'insert into cards (id, club_id, partner_id) values (1, 1, 2)',
    { cards: { scope: () => ({ partner: { motto: null } }) } },
  )
  t.strictSame(await ids('/cards'), ['1'])
  await job.trash('clubs', 2)
  t.strictSame(await ids('/cards'), [])
})

t.test("followers are not counted while a row outside the caller's scope hides them", async (t) => {
  let seen = [1, 2]
  // The hidden locker has the id of the coat that is on show, and the other way round.
  const { job, wouldErase } = await openClubs(
    t,
    `insert into lockers (id, club_id, borrower_id) values (1, 2, 1), (2, 2, null);
    insert into coats values (1, 2), (2, 1)`,
    { clubs: { scope: () => ({ id: seen }) } },
  )
  await job.trash('clubs', 1)
  t.strictSame(await wouldErase(2), { clubs: 1, lockers: 2, coats: 2 })
  seen = [2]
  t.strictSame(await wouldErase(2), { clubs: 1, lockers: 1, coats: 1 })
})

t.test('a job is told of a follower that a ban hides, and a client is not', async (t) => {
  const { api, job } = await openClubs(
    t,
    'insert into lockers (id, patron_id, insurer_id) values (1, 1, 1)',
  )
  await job.ban(1, BAN)
  const blockers = ({ blockedBy }: any) => blockedBy.map(({ ids }: any) => ids)
  t.strictSame(blockers(await job.previewDelete('clubs', 1)), [['1']])
  t.strictSame(blockers((await api.action('clubs', 1, 'preview-delete')).document.meta), [[]])
})

t.test('only true shows a field of a record', async (t) => {
  let answer: unknown
  const { api } = await openClubs(t, "update clubs set motto = 'Hush'", {
    clubs: { attributes: { motto: { visible: () => () => answer } } },
  })
  const mottos: unknown[] = []
  for (answer of [true, undefined, 'yes', Promise.resolve(false)])
    mottos.push(((await api.get('/clubs/1')).document.data as any).attributes?.motto)
  t.strictSame(mottos, ['Hush', undefined, undefined, undefined])
})

t.test("only true, from the policy and from the scope, shows a store's record", async (t) => {
  const records = [{ id: 'a', club: '1' }]
  let mayRead = true
  let answer: unknown = true
  const flags = defineStoreResource<any, never, 'club'>({
    type: 'flags',
    store: {
      find: (ids) => records.filter(({ id }) => ids.includes(id)),
      list: (query) => queryInMemory(records, query),
      delete: () => t.fail('a preview deletes nothing'),
    },
    relationships: { club: { type: 'clubs' } },
    owner: { relationship: 'club' },
    scope: () => () => answer as boolean,
    policy: { read: () => mayRead },
  })
  const { ids, wouldErase } = await openClubs(t, '', { more: [flags] })
  t.strictSame([await ids('/flags'), await wouldErase(1)], [['a'], { clubs: 1, flags: 1 }])
  for (answer of [undefined, 'yes', Promise.resolve(false)]) t.strictSame(await ids('/flags'), [])
  mayRead = false
  answer = true
  t.strictSame(await wouldErase(1), { clubs: 1 })
})

t.test('far down a large model, a member with another cause grants nothing', async (t) => {
  const { entities, resources, rowsSql } = chain({
    tables: 14,
    optionsAt: (place) => (place === 12 ? { scope: () => ({ down13: { id: 1 } }) } : {}),
  })
  const orm = await createOrm(t, entities)
  await query(orm, `${rowsSql(1)}; insert into link11s (id) values (2)`)
  await query(orm, 'update link13s set up11_id = 2')
  const { app, api } = await serve(t, orm, { resources })
  const inTrash = async () => idsOf(await api.get('/link12s?filter[only-trashed]=true'))
  await app.jsonapi.service().trash('link10s', 1)
  t.strictSame(await inTrash(), ['1'])
  await app.jsonapi.service().trash('link11s', 2)
  t.strictSame(await inTrash(), [])
})
