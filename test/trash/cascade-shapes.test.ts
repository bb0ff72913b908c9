import { bannable, softDeletable } from 'fastify-jsonapi-softdelete'
import { assertError, assertFetchedOne } from 'fastify-jsonapi-softdelete/testing'
import t from 'tap'
import { serve } from '../support/api.js'
import { createOrm } from '../support/database.js'
import { entity, hidden, hiddenIn, open, OPEN, query, ref, text, toMany, toOne } from './support.js'

// A diamond: a cell is in a row and a column of one sheet. Cells have no resource, so a client's counts leave them out.
const Sheet = entity('Sheet', {
  lines: toMany(() => Line, 'sheet'),
  bands: toMany(() => Band, 'sheet'),
  cover: { kind: '1:1', entity: () => Cover, mappedBy: 'sheet' },
})
const Line = entity('Line', { sheet: toOne(() => Sheet), cells: toMany(() => Cell, 'line') })
const Band = entity('Band', { sheet: toOne(() => Sheet), cells: toMany(() => Cell, 'band') })
const Cell = entity('Cell', { line: toOne(() => Line), band: toOne(() => Band) })
const Cover = entity('Cover', {
  sheet: { kind: '1:1', entity: () => Sheet, inversedBy: 'cover', owner: true },
})
softDeletable(Sheet)
for (const each of [Line, Band, Cover]) softDeletable(each, { parents: ['sheet'] })
softDeletable(Cell, { boolean: true, parents: ['line', 'band'] })

const Reply = entity(
  'Reply',
  { parent: toOne(() => Reply), replies: toMany(() => Reply, 'parent') },
  { tableName: 'replies' },
)
softDeletable(Reply, { parents: ['parent'] })

// A cycle over two tables.
const Team = entity('Team', { lead: toOne(() => Member), members: toMany(() => Member, 'team') })
const Member = entity('Member', { team: toOne(() => Team), led: toMany(() => Team, 'lead') })
softDeletable(Team, { parents: ['lead'] })
softDeletable(Member, { parents: ['team'] })

// Polymorphic children, of parents with different kinds of key.
const Photo = entity('Photo')
const Video = entity('Video', { id: { type: 'uuid', primary: true } })
const Note = entity('Note', { subjectType: text, subjectId: text })
for (const each of [Photo, Video]) softDeletable(each)
softDeletable(Note, { parents: ['subjectId'] })

// Derived from deleteRule.
const owned = { deleteRule: 'cascade' }
const Shop = entity('Shop', {
  labels: { kind: 'm:n', entity: () => Label },
  badges: { kind: 'm:n', entity: () => Label, pivotEntity: () => Badge },
})
const Label = entity('Label')
const Badge = entity('Badge', {
  shop: toOne(() => Shop, { ...owned, nullable: false }),
  label: toOne(() => Label, { nullable: false }),
})
const Aisle = entity('Aisle', { shop: toOne(() => Shop, owned) })
const Item = entity('Item', {
  aisle: toOne(() => Aisle, owned),
  supplier: toOne(() => Shop, { deleteRule: 'set null' }),
})
softDeletable(Shop)
softDeletable(Aisle, { parents: ['shop'] })
softDeletable(Item, { parents: ['aisle'] })

// Users who can be banned but not trashed.
const Account = entity('Account', { drafts: toMany(() => Draft, 'account') })
const Draft = entity('Draft', { account: toOne(() => Account) })
bannable(Account)
softDeletable(Draft, { parents: ['account'] })

const orm = await createOrm(t, [
  Sheet,
  Line,
  Band,
  Cell,
  Cover,
  Reply,
  Team,
  Member,
  Photo,
  Video,
  Note,
  Shop,
  Label,
  Badge,
  Aisle,
  Item,
  Account,
  Draft,
])
const cascading = (schema: typeof Sheet, cascade: string[] | 'deleteRule', rest = {}) =>
  open(schema, { softDelete: { cascade }, ...rest })
const withNotes = { relationships: { notes: { type: 'notes', inverse: 'subject' } } }
let beforeNote: (() => Promise<unknown>) | undefined
const { api, app, logs } = await serve(t, orm, {
  resources: [
    cascading(Sheet, ['lines', 'bands', 'cover'], { relationships: { cover: { type: 'covers' } } }),
    cascading(Line, ['cells']),
    cascading(Band, ['cells']),
    open(Cover),
    cascading(Reply, ['replies']),
    cascading(Team, ['members']),
    cascading(Member, ['led']),
    cascading(Photo, ['notes'], withNotes),
    cascading(Video, ['notes'], withNotes),
    open(Note, {
      relationships: {
        subject: {
          type: ['photos', 'videos'],
          property: 'subjectId',
          typeProperty: 'subjectType',
          writable: true,
        },
      },
      hooks: { beforeCreate: async () => void (await beforeNote?.()) },
    }),
    cascading(Shop, 'deleteRule'),
    open(Account, { policy: { read: OPEN.read, ban: true } }),
    open(Draft),
  ],
  auth: { users: 'accounts', banCascade: ['drafts'] },
  acceptedFindings: ['create-impossible:covers', 'create-impossible:videos'],
})

const counts = async (type: string, id: number | string, action: string) => {
  const { document } = await api.action(type, id, action, { reason: 'Test' })
  return document.errors ?? document.meta?.counts
}
const size = async (table: string) =>
  (await query(orm, `select count(*)::int from ${table}`))[0].count

t.test("the only warning is about the one-to-one's unique key", async (t) => {
  t.match(
    logs.filter(({ level }) => level >= 40).map(({ code, msg }) => `${code} ${msg}`),
    [/^unique-covers-trash .*covers_sheet_id_unique/],
  )
  t.equal(logs.filter(({ level }) => level >= 40).length, 1)
})

t.test('a diamond, with a one-to-one beside it', async (t) => {
  await query(
    orm,
    `
    insert into sheets (id) values (1); insert into covers (id, sheet_id) values (1, 1);
    insert into lines (id, sheet_id) values (1, 1), (2, 1); insert into bands (id, sheet_id) values (1, 1), (2, 1);
    insert into cells (id, line_id, band_id) values (11, 1, 1), (12, 1, 2), (21, 2, 1), (22, 2, 2)`,
  )
  t.strictSame(await counts('sheets', 1, 'trash'), { sheets: 1, lines: 2, bands: 2, covers: 1 })
  t.strictSame(await hiddenIn(orm, 'covers'), hidden([], [1]))
  for (const type of ['lines', 'bands']) t.strictSame(await counts(type, 1, 'trash'), { [type]: 1 })
  t.strictSame(await counts('sheets', 1, 'restore'), { sheets: 1, lines: 1, bands: 1, covers: 1 })
  t.strictSame(await hiddenIn(orm, 'cells'), hidden([], [11, 12, 21]))
  assertFetchedOne(t, await api.get('/sheets/1/cover'), ref('covers', 1))
  await api.action('lines', 1, 'restore')
  t.strictSame(await hiddenIn(orm, 'cells'), hidden([], [11, 21]))
  await api.action('sheets', 1, 'force-delete')
  t.strictSame(await Promise.all(['lines', 'bands', 'cells', 'covers'].map(size)), [0, 0, 0, 0])
})

t.test('a cycle of rows in one table does not keep itself hidden', async (t) => {
  await query(
    orm,
    'insert into replies (id, parent_id) values (1, 3), (2, 1), (3, 2), (4, 3), (5, 5)',
  )
  t.strictSame(await counts('replies', 1, 'trash'), { replies: 4 })
  t.strictSame(await counts('replies', 1, 'restore'), { replies: 4 })
  t.strictSame(
    [await counts('replies', 5, 'trash'), await counts('replies', 5, 'restore')],
    [{ replies: 1 }, { replies: 1 }],
    'nor does a row that is its own parent',
  )

  for (const id of [1, 2]) await api.action('replies', id, 'trash')
  for (const id of [1, 2, 3])
    assertError(t, await api.action('replies', id, 'restore'), {
      status: 409,
      code: 'restore-blocked',
    })
  t.strictSame(await hiddenIn(orm, 'replies'), hidden([1, 2], [3, 4]))
  await api.post('/replies/-actions/restore', { data: [ref('replies', 1), ref('replies', 2)] })
  t.strictSame(
    await hiddenIn(orm, 'replies'),
    hidden(),
    'two that block each other return together',
  )
  await api.action('replies', 2, 'force-delete')
  t.strictSame(await query(orm, 'select id from replies'), [{ id: 5 }])
})

t.test('a chain of 10,000 replies', async (t) => {
  await query(
    orm,
    'delete from replies; insert into replies (id, parent_id) select n, nullif(n - 1, 0) from generate_series(1, 10000) n',
  )
  t.strictSame(await counts('replies', 9001, 'trash'), { replies: 1000 })
  t.strictSame(await counts('replies', 1, 'trash'), { replies: 9000 })
  t.strictSame(await counts('replies', 1, 'restore'), { replies: 9000 })
  t.strictSame(
    await query(orm, 'select min(id), count(*)::int from replies where deleted_at is not null'),
    [{ min: 9001, count: 1000 }],
  )
  t.equal((await api.action('replies', 1, 'force-delete')).statusCode, 204)
  t.equal(await size('replies'), 0)
})

t.test('a cycle over two tables', async (t) => {
  await query(
    orm,
    `
    insert into teams (id) values (1), (2), (3); insert into members (id, team_id) values (1, 1), (2, 2), (3, 3), (4, 2);
    update teams set lead_id = case id when 1 then 2 when 2 then 1 else 4 end`,
  )
  const state = async () => [await hiddenIn(orm, 'teams'), await hiddenIn(orm, 'members')]
  t.strictSame(await counts('members', 4, 'trash'), { members: 2, teams: 1 })
  t.strictSame(await counts('teams', 1, 'trash'), { teams: 2, members: 2 })
  t.strictSame(await state(), [hidden([1], [2, 3]), hidden([4], [1, 2, 3])])
  t.strictSame(await counts('teams', 1, 'restore'), { teams: 2, members: 2 })
  t.strictSame(await state(), [hidden([], [3]), hidden([4], [3])])
  t.equal((await api.action('members', 1, 'force-delete')).statusCode, 204)
  t.strictSame([await size('teams'), await size('members')], [0, 0])
})

t.test('polymorphic children go with the parent of their own type', async (t) => {
  const video = '0b9f3c1e-5d0a-4c57-9a53-6f1d2f0c7e11'
  await query(
    orm,
    `
    insert into photos (id) values (1), (2), (3); insert into videos (id) values ('${video}');
    insert into notes (id, subject_type, subject_id) values (11, 'photos', '1'), (12, 'photos', '2'), (13, 'videos', '${video}'), (14, 'songs', '1')`,
  )
  t.strictSame(await counts('photos', 1, 'trash'), { photos: 1, notes: 1 })
  t.strictSame(await counts('videos', video, 'trash'), { videos: 1, notes: 1 })
  t.strictSame((await api.action('notes', 13, 'restore')).document.errors?.[0]?.meta?.blockedBy, {
    ...ref('videos', video),
    cause: 'trashed',
  })
  t.strictSame(await counts('photos', 1, 'restore'), { photos: 1, notes: 1 })
  t.strictSame(await hiddenIn(orm, 'notes'), hidden([], [13]))
  await t.rejects(
    orm.em
      .fork()
      .persist(
        orm.em.fork().create(Note, { subjectType: 'videos', subjectId: video.toUpperCase() }),
      )
      .flush(),
    { statusCode: 409 },
  )
  await api.action('photos', 1, 'force-delete')
  t.strictSame(await query(orm, 'select id from notes order by id'), [
    { id: 12 },
    { id: 13 },
    { id: 14 },
  ])

  for (const [id, operation] of [
    [2, 'trash'],
    [3, 'forceDelete'],
  ] as const) {
    const service = app.jsonapi.service({ em: orm.em.fork() })
    beforeNote = () => service[operation]('photos', id)
    assertError(t, await api.create('notes', { relationships: { subject: ref('photos', id) } }), {
      status: 404,
    })
  }
  t.equal(
    await size('notes'),
    3,
    'none is added under a parent that went after the request had found it',
  )
})

t.test("'deleteRule' follows the ORM's cascading keys to any depth, and no others", async (t) => {
  await query(
    orm,
    `
    insert into shops (id) values (1), (2); insert into labels (id) values (1); insert into aisles (id, shop_id) values (1, 1), (2, 2);
    insert into shops_labels (shop_id, label_id) values (1, 1); insert into badges (shop_id, label_id) values (1, 1);
    insert into items (id, aisle_id, supplier_id) values (1, 1, 2), (2, 2, 1)`,
  )
  await api.action('shops', 1, 'trash')
  t.strictSame(
    [await hiddenIn(orm, 'aisles'), await hiddenIn(orm, 'items')],
    [hidden([], [1]), hidden([], [1])],
  )
  t.strictSame([await size('shops_labels'), await size('badges')], [1, 1], 'link rows stay')
  await api.action('shops', 1, 'restore')
  t.strictSame(await hiddenIn(orm, 'items'), hidden())
})

t.test('a ban cascades from users who are not soft-deletable', async (t) => {
  await query(
    orm,
    'insert into accounts (id) values (1); insert into drafts (id, account_id) values (1, 1), (2, 1)',
  )
  await api.action('drafts', 2, 'trash')
  t.strictSame(await counts('accounts', 1, 'ban'), { drafts: 1 })
  t.strictSame(await counts('accounts', 1, 'unban'), { drafts: 1 })
  t.strictSame(await hiddenIn(orm, 'drafts'), hidden([2]))
})
