// Relations that the ORM reads but does not write, or writes in a way of its own.
import { Utils } from '@mikro-orm/core'
import { softDeletable } from 'fastify-jsonapi-softdelete'
import t from 'tap'
import { serve } from '../support/api.js'
import { createOrm } from '../support/database.js'
import { entity, open, query, ref, toMany, toOne, writable } from '../trash/support.js'
import { column, dataOf } from './support.js'

const IS_7 = !Utils.getORMVersion().startsWith('6.')

const Club = entity('Club', {
  members: toMany(() => Person, 'club'),
  lockers: toMany(() => Locker, 'club', { orphanRemoval: true }),
})
const Locker = entity('Locker', {
  club: toOne(() => Club),
  lock: toOne(() => Lock, { kind: '1:1', owner: true, inversedBy: 'locker', orphanRemoval: true }),
})
const Lock = entity('Lock', { locker: toOne(() => Locker, { kind: '1:1', mappedBy: 'lock' }) })
const Season = entity('Season', { passes: toMany(() => Pass, 'season') })
const Person = entity('Person', {
  passes: toMany(() => Pass, 'person'),
  clubId: { type: 'integer', nullable: true },
  club: toOne(() => Club, { persist: false, fieldName: 'club_id' }),
  ...(IS_7 && {
    team: toOne(() => Club, { through: () => Seat, orderBy: { id: 'desc' } }),
    visited: toOne(() => Club, { through: () => Pass }),
  }),
})
const ends = () => ({ person: toOne(() => Person), club: toOne(() => Club) })
const Seat = entity('Seat', ends())
const Pass = entity('Pass', { ...ends(), season: toOne(() => Season) })
for (const each of [Club, Locker, Lock, Season, Person, Seat]) softDeletable(each)
const orm = await createOrm(t, [Club, Locker, Lock, Season, Person, Seat, Pass])
await query(
  orm,
  `insert into clubs (id) values (1), (2);
   insert into locks (id) values (1);
   insert into lockers (id, club_id, lock_id) values (1, 1, 1);
   insert into persons (id, club_id) values (1, 1);
   insert into seats (id, person_id, club_id) values (1, 1, 1), (2, 1, 2)`,
)
const PASSES = Pass.meta.tableName
const people = (relationships: object, more = {}) => open(Person, { relationships, ...more })
const clubs = (relationships = {}) => open(Club, { relationships })

t.test('a writable relation that the ORM never writes stops start-up', async (t) => {
  const toClub = { type: 'clubs', ...writable }
  for (const resources of [
    [people({ club: toClub }), clubs()],
    [people({ club: { type: 'clubs', default: () => 1 } }), clubs()],
    [people({}), clubs({ members: { type: 'persons', ...writable } })],
    ...(IS_7 ? [[people({ team: toClub }), clubs()]] : []),
  ])
    await t.rejects(serve(t, orm, { resources }), { message: /the ORM never writes "(club|team)"/ })

  const resources = [people({ club: { ...toClub, property: 'clubId' } }), clubs()]
  const { api } = await serve(t, orm, { resources })
  await api.patch('/persons/1/relationships/club', { data: ref('clubs', 2) })
  t.strictSame(await column(orm, 'select club_id from persons'), [2], 'the remedy works')
})

t.test('start-up warns of orphanRemoval, and a detach does what it says', async (t) => {
  const resources = [clubs({ lockers: { type: 'lockers', ...writable } }), open(Locker)]
  const { api, logs } = await serve(t, orm, { resources })
  const warnings = logs.filter(({ code }) => code === 'orphans-stay').map(({ msg }) => msg)
  t.equal(warnings.length, 1)
  t.match(warnings[0], /relationship "lockers".*Its key is cleared and it stays/)
  await api.delete('/clubs/1/relationships/lockers', { data: [ref('lockers', 1)] })
  t.strictSame(await query(orm, 'select club_id, deleted_at from lockers'), [
    { club_id: null, deleted_at: null },
  ])
})

t.test(
  'on the owning side of a one-to-one, it warns that the ORM removes the orphan',
  async (t) => {
    const lockers = open(Locker, { relationships: { lock: { type: 'locks', ...writable } } })
    const resources = [lockers, open(Lock, { policy: { read: true } })]
    const { api, logs } = await serve(t, orm, { resources })
    t.match(logs.find(({ code }) => code === 'orphans-removed')?.msg, /own policy is not asked/)
    await api.patch('/lockers/1/relationships/lock', { data: null })
    t.strictSame(await column(orm, 'select deleted_at is not null from locks'), [true])
  },
)

t.test('a trashed row makes no link for a through relation', { skip: !IS_7 }, async (t) => {
  const team = { type: 'clubs', includable: true, filterable: true }
  const { api } = await serve(t, orm, {
    resources: [
      people({ team }),
      people({}, { type: 'teammates', scope: () => ({ team: 2 }) }),
      people({}, { type: 'joined', scope: () => ({ team: { id: { $gt: 1 } } }) }),
      clubs(),
      open(Seat),
    ],
  })
  const count = async (path: string) => dataOf(await api.get(path)).length
  const seen = async () => [
    dataOf(await api.get('/persons/1?include=team')).relationships.team.data?.id,
    await count('/persons?filter[team]=2'),
    await count('/teammates'),
    await count('/joined'),
  ]
  t.strictSame(await seen(), ['2', 1, 1, 1])
  await api.delete('/seats/2')
  t.strictSame(await seen(), ['1', 0, 0, 0], 'the next row takes its place')
  await api.delete('/seats/1')
  t.strictSame(await seen(), [undefined, 0, 0, 0])
})

t.test('a pivot that only a third parent hides stops start-up', { skip: !IS_7 }, async (t) => {
  const seasons = open(Season, { softDelete: { cascade: ['passes'] } })
  const resources = [people({ visited: { type: 'clubs' } }), clubs(), seasons]
  await t.rejects(serve(t, orm, { resources }), { message: /Call softDeletable\(Pass\)/ })
})

t.test('a pivot that only a third parent hides passes no condition', { skip: !IS_7 }, async (t) => {
  await query(
    orm,
    `insert into seasons (id) values (1), (2);
     insert into persons (id) values (2);
     insert into ${PASSES} (person_id, club_id, season_id) values (2, 1, 1)`,
  )
  const conditions = [1, [1, 2], { $in: [1, null] }, { $ne: null }, { id: { $lt: 2 } }]
  const { api } = await serve(t, orm, {
    resources: [
      ...conditions.map((visited, at) =>
        people({}, { type: `scoped${at}`, scope: () => ({ visited }) }),
      ),
      people({}, { filters: { visited: { where: (id: string) => ({ visited: Number(id) }) } } }),
      open(Season, { softDelete: { cascade: ['passes'] } }),
    ],
  })
  const paths = [...conditions.map((_, at) => `/scoped${at}`), '/persons?filter[visited]=1']
  const seen = () => Promise.all(paths.map(async (path) => dataOf(await api.get(path)).length))
  t.strictSame(await seen(), [1, 1, 1, 1, 1, 1])
  await api.delete('/seasons/1')
  t.strictSame(await seen(), [0, 0, 0, 0, 0, 0])
  await query(orm, `insert into ${PASSES} (person_id, club_id, season_id) values (2, 1, 2)`)
  t.strictSame(await seen(), [1, 1, 1, 1, 1, 1], 'the next row takes its place')
})

t.test(
  'a row in the trash is scoped through the pivot that went with it',
  { skip: !IS_7 },
  async (t) => {
    await query(
      orm,
      `insert into persons (id) values (3); insert into ${PASSES} (person_id, club_id) values (3, 2)`,
    )
    const scoped = { scope: () => ({ visited: 2 }), softDelete: { cascade: ['passes'] } }
    const { api } = await serve(t, orm, { resources: [people({}, scoped)] })
    t.equal((await api.delete('/persons/3')).statusCode, 204)
    t.equal((await api.post('/persons/3/-actions/restore')).statusCode, 200)
  },
)
