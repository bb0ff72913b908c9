// A trashed row's scope is judged as if it and the rows above it were restored, however the scope reaches the membership.
import { bannable, softDeletable } from 'fastify-jsonapi-softdelete'
import t from 'tap'
import { serve } from '../support/api.js'
import { createOrm } from '../support/database.js'
import { entity, open, query, toMany, toOne } from '../trash/support.js'

const Sponsor = entity('Sponsor', { seats: toMany(() => Seat, 'sponsor') })
const Singer = entity('Singer')
const Choir = entity(
  'Choir',
  {
    parent: toOne(() => Choir),
    sections: toMany(() => Choir, 'parent'),
    seats: toMany(() => Seat, 'choir'),
    passes: toMany(() => Pass, 'choir'),
    singers: { kind: 'm:n', entity: () => Singer, pivotEntity: () => Place },
    places: toMany(() => Place, 'choir'),
    concerts: toMany(() => Concert, 'choir'),
  },
  {
    filters: { seated: { cond: ({ on }) => (on ? { seats: { singer: 1 } } : {}), default: true } },
  },
)
const Seat = entity('Seat', {
  choir: toOne(() => Choir),
  singer: toOne(() => Singer),
  sponsor: toOne(() => Sponsor),
})
const Place = entity('Place', { choir: toOne(() => Choir), singer: toOne(() => Singer) })
// It has no trash of its own.
const Pass = entity('Pass', { choir: toOne(() => Choir), singer: toOne(() => Singer) })
const Concert = entity('Concert', {
  choir: toOne(() => Choir, { nullable: false }),
  songs: toMany(() => Song, 'concert'),
})
// Its key to the choir is a copy, along which nothing cascades.
const Song = entity('Song', {
  concert: toOne(() => Concert),
  choir: toOne(() => Choir, { nullable: false }),
})
softDeletable(Sponsor)
bannable(Sponsor)
softDeletable(Choir, { parents: ['parent'] })
softDeletable(Seat, { parents: ['choir', 'sponsor'] })
softDeletable(Place, { parents: ['choir'] })
softDeletable(Concert, { parents: ['choir'] })
softDeletable(Song, { parents: ['concert'] })

const WAYS = {
  'a one-to-many': { seats: { singer: 1 } },
  $some: { seats: { $some: { singer: 1 } } },
  'a pivot': { singers: { id: 1 } },
  'a follower': { passes: { singer: 1 } },
  'an ORM filter': undefined,
}
let mine: object | undefined
const orm = await createOrm(t, [Sponsor, Singer, Choir, Seat, Place, Pass, Concert, Song])
const ofMyChoir = () => (mine ? { choir: mine } : true)
const { app, api } = await serve(t, orm, {
  em() {
    const em = orm.em.fork()
    em.setFilterParams('seated', { on: !mine })
    return em
  },
  resources: [
    open(Sponsor, { softDelete: { cascade: ['seats'] } }),
    open(Choir, {
      scope: () => mine ?? true,
      softDelete: { cascade: ['sections', 'seats', 'places', 'passes', 'concerts'] },
    }),
    open(Seat),
    open(Concert, { scope: ofMyChoir, softDelete: { cascade: ['songs'] } }),
    open(Song, { scope: ofMyChoir }),
  ],
})
const everyChoir = orm.em.fork()
everyChoir.setFilterParams('seated', { on: false })
const job = app.jsonapi.service({ em: everyChoir })
const seen = async (type: string, filter = 'with') =>
  ((await api.get(`/${type}?filter[${filter}-trashed]=true`)).document.data as any[]).map(
    ({ id }) => Number(id),
  )

// Singer 1 is in choir 2, a section of choir 1. Choir 3 is somebody else's.
t.beforeEach(() =>
  query(
    orm,
    `truncate sponsors, singers, choirs, seats, places, passs, concerts, songs;
    insert into sponsors (id) values (1); insert into singers values (1), (2);
    insert into choirs (id, parent_id) values (1, null), (2, 1), (3, 1);
    insert into seats (id, choir_id, singer_id, sponsor_id) values (1, 2, 1, 1), (2, 3, 2, null);
    insert into places (id, choir_id, singer_id) values (1, 2, 1), (2, 3, 2);
    insert into passs (id, choir_id, singer_id) values (1, 2, 1), (2, 3, 2);
    insert into concerts (id, choir_id) values (1, 2), (2, 3);
    insert into songs (id, concert_id, choir_id) values (1, 1, 2), (2, 2, 3)`,
  ),
)

for (const [way, condition] of Object.entries(WAYS))
  t.test(`through ${way}`, async (t) => {
    mine = condition
    const counts = { choirs: 1, seats: 1, concerts: 1, songs: 1 }
    t.strictSame((await api.action('choirs', 2, 'trash')).document.meta!.counts, counts)
    t.strictSame([await seen('choirs', 'only'), await seen('songs', 'only')], [[2], [1]])
    t.strictSame((await api.action('choirs', 2, 'restore')).document.meta!.counts, counts)

    await job.trash('choirs', 1)
    t.strictSame(
      [await seen('choirs'), await seen('concerts'), await seen('songs')],
      [[2], [1], [1]],
    )
    t.strictSame((await api.get('/choirs')).document.data, [])
  })

for (const [what, hide] of Object.entries({
  'was trashed itself': () => job.trash('seats', 1),
  'a trashed row hides': () => job.trash('sponsors', 1),
  'a ban hides': () => job.ban(1, { resource: 'sponsors', reason: 'Unpaid' }),
}))
  t.test(`a membership that ${what} grants nothing`, async (t) => {
    mine = WAYS['a one-to-many']
    await job.trash('choirs', 2)
    await hide()
    t.strictSame([await seen('choirs'), await seen('songs')], [[], []])
    t.equal((await api.action('choirs', 2, 'restore')).statusCode, 404)
  })

t.test('a membership of a trashed row below or beside grants nothing', async (t) => {
  mine = {
    $or: [
      { sections: { seats: { singer: 1 } } },
      { parent: { sections: { seats: { singer: 1 } } } },
    ],
  }
  await job.trash('choirs', 1)
  t.strictSame(await seen('choirs'), [1, 2, 3])
  await job.trash('choirs', 2)
  t.strictSame(await seen('choirs'), [])
})
