// The polymorphic relations of MikroORM 7. A song and a film have the same id throughout.
import { EntitySchema, Utils } from '@mikro-orm/core'
import { defineAuditEntity, defineResource, softDeletable } from 'fastify-jsonapi-softdelete'
import t from 'tap'
import { serve } from '../support/api.js'
import { createOrm } from '../support/database.js'

const skip = Utils.getORMVersion().startsWith('6.') && 'MikroORM 6 has no polymorphic relations'

t.test('the ORM’s polymorphic relations', { skip }, async (t) => {
  const entity = (name: string, properties: object, more = {}): EntitySchema<any> =>
    new EntitySchema<any>({
      name,
      properties: { id: { type: 'integer', primary: true }, ...properties } as any,
      ...more,
    })
  const work = () => ({
    title: { type: 'text' },
    reviews: { kind: '1:m', entity: () => Review, mappedBy: 'work', orphanRemoval: true },
    cover: { kind: '1:1', entity: () => Cover, mappedBy: 'work' },
    genres: {
      kind: 'm:n',
      entity: () => Genre,
      owner: true,
      pivotTable: 'genre_links',
      discriminator: 'item',
    },
  })
  const Song = entity('Song', work())
  const Film = entity('Film', work(), {
    filters: { released: { cond: { title: { $ne: 'Secret' } }, default: true } },
  })
  const Review: EntitySchema<any> = entity('Review', {
    work: { kind: 'm:1', entity: () => [Song, Film] },
  })
  const Genre: EntitySchema<any> = entity('Genre', {
    films: { kind: 'm:n', entity: () => Film, mappedBy: 'genres' },
  })
  const Cover: EntitySchema<any> = entity('Cover', {
    work: { kind: '1:1', entity: () => [Song, Film], owner: true, nullable: true, ref: true },
  })
  const part = {
    id: { type: 'integer', primary: true, autoincrement: false },
    side: { type: 'text', primary: true },
  }
  const Tape = entity('Tape', {
    ...part,
    notes: { kind: '1:m', entity: () => Note, mappedBy: 'medium' },
  })
  const Disc = entity('Disc', { id: { ...part.id }, side: { ...part.side } })
  const Note: EntitySchema<any> = entity('Note', {
    medium: { kind: 'm:1', entity: () => [Tape, Disc] },
  })
  softDeletable(Tape)
  softDeletable(Note, { parents: ['medium'] })
  const Audit = defineAuditEntity({ changes: true })
  const Shelf = entity('Shelf', {
    works: {
      kind: 'm:n',
      entity: () => [Song, Film],
      owner: true,
      pivotTable: 'shelved',
      discriminator: 'work',
    },
    pick: {
      kind: 'm:1',
      entity: () => [Song, Film],
      nullable: true,
      discriminatorMap: { s: 'Song', f: 'Film' },
    },
  })
  softDeletable(Song)
  softDeletable(Film)
  softDeletable(Review, { parents: ['work'] })
  const orm = await createOrm(t, [Song, Film, Review, Genre, Shelf, Cover, Tape, Disc, Note, Audit])
  const execute = (sql: string): Promise<any[]> => orm.em.fork().execute(sql)

  const link = (type: string | string[]) => ({
    type,
    writable: true,
    includable: true,
    filterable: true,
  })
  const plain = { read: true, create: true, update: true }
  const policy = { ...plain, trash: true, restore: true, viewTrash: true, forceDelete: true }
  const served = (type: string, entity: object) => ({
    type,
    entity,
    policy: { ...policy, export: true },
    softDelete: { cascade: ['reviews', 'cover'], retentionDays: 0 },
    attributes: { title: { filterable: true } },
    relationships: { reviews: link('reviews'), genres: link('genres'), cover: link('covers') },
  })
  let scope: any = true
  const works = link(['songs', 'films'])
  const resources = [
    served('songs', Song),
    served('films', Film),
    {
      type: 'covers',
      entity: Cover,
      policy: plain,
      history: true,
      hydrate: true,
      relationships: { work: works },
    },
    {
      type: 'tapes',
      entity: Tape,
      policy,
      softDelete: { cascade: ['notes'] },
      relationships: { notes: link('notes') },
    },
    { type: 'discs', entity: Disc, policy: plain },
    { type: 'notes', entity: Note, policy, relationships: { medium: link(['tapes', 'discs']) } },
    { type: 'reviews', entity: Review, policy, scope: () => scope, relationships: { work: works } },
    { type: 'genres', entity: Genre, policy: plain, relationships: { films: link('films') } },
    { type: 'shelves', entity: Shelf, policy: plain, relationships: { works, pick: works } },
  ].map((each) => defineResource(each as any))
  const { api, app } = await serve(t, orm, { resources, audit: Audit })
  const service = () => app.jsonapi.service()

  const [song, film] = [
    { type: 'songs', id: '1' },
    { type: 'films', id: '1' },
  ]
  const named = (data: any): string[] => [data ?? []].flat().map(({ type, id }) => `${type} ${id}`)
  const listed = async (path: string): Promise<string[]> => {
    const { statusCode, document } = await api.get(path)
    t.equal(statusCode, 200, path)
    return named(document.data)
  }

  t.beforeEach(async () => {
    scope = true
    await execute(`truncate song, film, review, genre, shelf, cover cascade;
      insert into song (id, title) values (1, 'Tide');
      insert into film (id, title) values (1, 'Dune'), (2, 'Secret');
      insert into review (id, work_type, work_id) values (11, 'song', 1), (12, 'film', 1), (13, 'film', 2);
      insert into genre values (1), (2);
      insert into shelf (id) values (1)`)
  })

  t.test('are read, included and filtered', async (t) => {
    const { data, included } = (await api.get('/reviews?include=work')).document as any
    t.strictSame(
      data.map((each: any) => each.relationships.work.data),
      [song, film],
    )
    t.strictSame(named(included).sort(), ['films 1', 'songs 1'])
    t.strictSame(await listed('/reviews/12/work'), ['films 1'])
    t.strictSame(await listed('/songs/1/reviews'), ['reviews 11'])
    t.strictSame(await listed('/reviews?filter[work.title]=Dune'), ['reviews 12'])
    t.strictSame(await listed('/songs?filter[reviews]=12'), [])
    scope = { work: orm.em.fork().getReference(Film, 1 as any) }
    t.strictSame(await listed('/reviews'), ['reviews 12'])
    scope = { work: { $ne: scope.work } }
    t.strictSame(await listed('/reviews'), ['reviews 11'])
  })

  t.test('are written from either side', async (t) => {
    const created: any = await api.create('reviews', { relationships: { work: film } })
    t.strictSame(created.document.data.relationships.work.data, film)
    t.equal((await api.create('reviews', {})).statusCode, 422)
    await api.update('reviews', 12, { relationships: { work: song } })
    t.strictSame(await listed('/songs/1/reviews'), ['reviews 11', 'reviews 12'])
    await api.post('/films/1/relationships/reviews', { data: [{ type: 'reviews', id: '11' }] })
    t.strictSame(await listed('/reviews/11/work'), ['films 1'])

    for (const [pick, stored] of [
      [film, 'f'],
      [song, 's'],
      [null, null],
    ] as const) {
      await api.update('shelves', 1, { relationships: { pick } })
      t.strictSame(await execute('select pick_type from shelf'), [{ pick_type: stored }])
      t.strictSame(await listed('/shelves/1/relationships/pick'), named(pick))
    }
  })

  t.test('carry a cascade, in the host’s flushes too', async (t) => {
    const trashed = async () =>
      (await execute('select id from review where deleted_at is not null')).map(({ id }) => id)
    await api.delete('/songs/1')
    t.strictSame(await trashed(), [11])
    await api.action('songs', 1, 'restore')
    t.strictSame(await trashed(), [])

    await api.delete('/films/1')
    const em = orm.em.fork()
    em.create(Review, { work: em.getReference(Film, 1 as any) })
    await t.rejects(em.flush(), /films 1, which is trashed/)
    const other = orm.em.fork()
    const review = await other.findOneOrFail(Review, 12 as any, { filters: false })
    review.work = other.getReference(Song, 1 as any)
    await other.flush()
    t.strictSame(await trashed(), [])

    await api.update('reviews', 12, { relationships: { work: song } })
    await api.action('films', 1, 'force-delete')
    t.strictSame(await listed('/reviews'), ['reviews 11', 'reviews 12'])
    await service().forceDelete('songs', 1)
    t.strictSame(await execute('select id from review'), [{ id: 13 }])
  })

  t.test('a one-to-one follows its owner, and has a history', async (t) => {
    const { id } = ((await api.create('covers', { relationships: { work: song } })) as any).document
      .data
    await api.update('covers', id, { relationships: { work: film } })
    const [entry] = await execute(
      `select changes from ${Audit.meta.tableName} where action = 'update'`,
    )
    t.strictSame(entry.changes, { work: { from: song, to: film } })
    t.strictSame(await listed('/songs/1/cover'), [])
    t.equal((await api.create('covers', { relationships: { work: film } })).statusCode, 422)
    await api.delete('/songs/1')
    t.strictSame(await listed('/covers?include=work'), [`covers ${id}`])
    await api.delete('/films/1')
    t.strictSame(await listed('/covers'), [])
  })

  t.test('an orphan is trashed with its pointer', async (t) => {
    const em = orm.em.fork()
    const { reviews } = await em.findOneOrFail(Film, 1 as any, { populate: ['reviews'] as any })
    reviews.remove(reviews[0])
    await em.flush()
    t.strictSame(
      await execute('select id, work_type, work_id from review where deleted_at is not null'),
      [{ id: 12, work_type: 'film', work_id: 1 }],
    )
  })

  t.test('check, repair, export and purge tell the types apart', async (t) => {
    t.strictSame(
      (await service().check()).warnings.filter(({ message }) => /softDeletable/.test(message)),
      [],
    )
    t.strictSame(await listed('/films/1/-actions/export'), ['films 1', 'reviews 12'])
    await execute(`update song set deleted_at = now() - interval '1 day'`)
    await service().repair()
    t.strictSame(await listed('/reviews?filter[only-trashed]=true'), ['reviews 11'])
    for (const dryRun of [true, false])
      t.strictSame((await service().purge({ dryRun })).counts, { songs: 1, reviews: 1 })
    t.strictSame(await listed('/reviews'), ['reviews 12'])
  })

  t.test('the targets may have keys of several columns', async (t) => {
    await execute(`insert into tape (id, side) values (1, 'a'); insert into disc values (1, 'a')`)
    for (const type of ['tapes', 'discs'])
      await api.create('notes', { relationships: { medium: { type, id: '1~a' } } })
    t.strictSame(await listed('/notes/2/medium'), ['discs 1~a'])
    t.strictSame(await listed('/tapes/1~a/notes'), ['notes 1'])
    await api.delete('/tapes/1~a')
    t.strictSame(await listed('/notes'), ['notes 2'])
    await service().forceDelete('tapes', '1~a')
    t.strictSame(await execute('select id from note'), [{ id: 2 }])
  })

  t.test('a shared pivot keeps each type’s links apart', async (t) => {
    const genres = (...ids: string[]) => ({ data: ids.map((id) => ({ type: 'genres', id })) })
    await api.post('/songs/1/relationships/genres', genres('1', '2'))
    await api.post('/films/1/relationships/genres', genres('1'))
    t.strictSame(await listed('/genres/2/films'), [])
    await api.delete('/songs/1/relationships/genres', genres('1'))
    t.strictSame(await listed('/songs/1/genres'), ['genres 2'])
    t.strictSame(await listed('/genres/1/films'), ['films 1'])

    await api.patch('/shelves/1/relationships/works', { data: [film] })
    t.strictSame(await listed('/shelves/1/works'), ['films 1'])
    await api.post('/shelves/1/relationships/works', { data: [song] })
    const shelf = await orm.em.fork().findOneOrFail(Shelf, 1 as any, { populate: ['works'] as any })
    t.strictSame(shelf.works.map((each: any) => each.title).sort(), ['Dune', 'Tide'])

    await service().forceDelete('films', 1)
    t.strictSame(await execute('select item_type from genre_links'), [{ item_type: 'song' }])
    t.strictSame(await execute('select work_type from shelved'), [{ work_type: 'song' }])
  })

  t.test('a type that the relation cannot hold stops start-up', async (t) => {
    const wrong: any = {
      type: 'racks',
      entity: Shelf,
      relationships: { pick: { type: ['songs', 'genres'] } },
    }
    await t.rejects(
      serve(t, orm, { resources: [...resources, wrong] }),
      /points at Song, Film, none of which "genres" serves/,
    )
  })
})
