// Rows that depend on a trashed one without sharing its state: followers, restrictions, and the hook before their removal.
import { bannable, JsonApiError, softDeletable } from 'fastify-jsonapi-softdelete'
import { assertError, type TestResponse } from 'fastify-jsonapi-softdelete/testing'
import pg from 'pg'
import t, { type Test } from 'tap'
import { Stepper } from '../races/stepper.js'
import { serve } from '../support/api.js'
import { createOrm } from '../support/database.js'
import { entity, hidden, hiddenIn, open, OPEN, query, ref, text, toMany, toOne } from './support.js'

// members -> projects -> folders (plain, nested) -> notes, and files (plain). Bookings restrict their project.
const Member = entity('Member', {
  projects: toMany(() => Project, 'owner'),
  bookings: toMany(() => Booking, 'guest'),
  reviews: toMany(() => Booking, 'reviewer'),
  stars: toMany(() => Star, 'member'),
})
const Project = entity('Project', {
  owner: toOne(() => Member),
  folders: toMany(() => Folder, 'project'),
  bookings: toMany(() => Booking, 'project'),
  fans: { kind: 'm:n', entity: () => Member, pivotEntity: () => Star, owner: true },
})
const Star = entity('Star', {
  project: toOne(() => Project, { nullable: false }),
  member: toOne(() => Member, { nullable: false }),
})
const Folder = entity('Folder', {
  project: toOne(() => Project),
  parent: toOne(() => Folder),
  folders: toMany(() => Folder, 'parent'),
  files: toMany(() => File, 'folder'),
  notes: toMany(() => Note, 'folder'),
})
const File = entity('File', { path: text, folder: toOne(() => Folder) })
const Note = entity('Note', { folder: toOne(() => Folder), file: toOne(() => File) })
const Booking = entity('Booking', {
  project: toOne(() => Project),
  guest: toOne(() => Member),
  reviewer: toOne(() => Member),
})
const Room = entity('Room', { guests: toMany(() => Guest, 'room') })
const Lease = entity('Lease', { room: toOne(() => Room, { deleteRule: 'restrict' }) })
const Poster = entity('Poster', { room: toOne(() => Room, { deleteRule: 'set null' }) })
const Guest = entity('Guest', { room: toOne(() => Room, { createForeignKeyConstraint: false }) })
// Polymorphic, and served by no route.
const Alert = entity('Alert', { subjectType: text, subjectId: text, image: text })
for (const each of [Member, Room]) softDeletable(each)
bannable(Member)
softDeletable(Project, { parents: ['owner'] })
softDeletable(Note, { parents: ['folder'] })
softDeletable(Booking, { parents: ['guest'] })

const orm = await createOrm(t, [
  Member,
  Project,
  Star,
  Folder,
  File,
  Note,
  Booking,
  Room,
  Lease,
  Poster,
  Guest,
  Alert,
])
const observer = new pg.Pool({ connectionString: orm.config.get('clientUrl') })
observer.on('error', () => {})
t.teardown(() => observer.end())

const PLAIN = { read: true, create: true, update: true, delete: true }
const link = (type: string) => ({ type, writable: true, filterable: true, includable: true })
const batches: { action: string; reason?: string; paths: string[]; stored: number }[] = []

const { app, api } = await serve(t, orm, {
  auth: { users: 'members' },
  resources: [
    open(Member, {
      policy: { ...OPEN, ban: true },
      softDelete: { cascade: ['projects', 'bookings', 'stars'], restrict: ['reviews'] },
    }),
    open(Project, {
      relationships: { folders: link('folders'), fans: { type: 'members' } },
      softDelete: {
        cascade: ['folders.folders', 'folders.files', 'folders.notes'],
        restrict: ['bookings'],
        retentionDays: 0,
      },
    }),
    open(Folder, {
      policy: PLAIN,
      relationships: { project: link('projects'), parent: link('folders') },
    }),
    open(File, {
      policy: PLAIN,
      attributes: { path: { writable: true } },
      relationships: { folder: link('folders') },
      hooks: {
        async beforeCascadeDelete({ em, action, reason, records }: any) {
          const paths = records.map(({ path }: any) => path)
          if (paths.includes('locked')) throw new JsonApiError({ status: 423, detail: 'Locked.' })
          batches.push({ action, reason, paths, stored: await em.count(File) })
        },
      },
    }),
    open(Note, { relationships: { folder: link('folders'), file: link('files') } }),
    open(Booking, {
      scope: () => ({ id: { $lt: 100 } }),
      relationships: { project: link('projects') },
    }),
    open(Room, { softDelete: { restrict: 'deleteRule' } }),
  ],
})
const service = app.jsonapi.service()

/** Project 1 has folder 1, with 2 inside it and 3 inside that. Project 2 has folder 4. Note 2 is in folder 4, about file 1. */
async function arrange(rows = '') {
  batches.length = 0
  await observer.query(`
    delete from bookings; delete from notes; delete from files; delete from folders; delete from stars;
    delete from projects; delete from members; delete from leases; delete from posters; delete from guests; delete from rooms;
    select setval(name || '_id_seq', 10) from unnest(array['files', 'notes', 'bookings']) name;
    insert into members (id) values (1), (2), (3);
    insert into projects (id, owner_id) values (1, 1), (2, 2);
    insert into folders (id, project_id, parent_id) values (1, 1, null), (2, null, 1), (3, null, 2), (4, 2, null);
    insert into files (id, path, folder_id) values (1, 'a', 3), (2, 'b', 4);
    insert into notes (id, folder_id, file_id) values (1, 3, null), (2, 4, 1);
    ${rows}`)
}
t.beforeEach(() => arrange())

const ids = async (path: string) =>
  ((await api.get(path)).document.data as any[]).map(({ id }) => Number(id))
const stored = async (table: string) =>
  (await query(orm, `select id from ${table} order by id`)).map(({ id }) => id)
const act = (name: string, type: string, id: number) =>
  api.action(type, id, name, { reason: 'Test' })
const preview = async (type: string, id: number) =>
  (await api.get(`/${type}/${id}/-actions/preview-delete`)).document.meta as any
const book = (project: number) =>
  api.create('bookings', { relationships: { project: ref('projects', project) } })
const BOOKED = 'insert into bookings (id, project_id, guest_id) values (1, 1, 3)'
const refusal = ({ statusCode, document }: TestResponse) =>
  document.errors?.map(({ code, meta }) => ({ status: statusCode, code, meta }))
const withCode = (code: string) => ({ errors: [{ code }] })

type Request = () => Promise<TestResponse>

/** Stops each request at each of its steps while the other goes as far as it can. */
async function race(
  t: Test,
  given: () => Promise<unknown>,
  requests: Request[],
  outcomes: string[],
  fault: string,
) {
  const seen = new Set<string>()
  for (const first of [0, 1]) {
    for (let [stop, more] = [0, true]; more; stop++) {
      await given()
      const one = new Stepper(observer, stop, requests[first]!)
      more = (await one.rest()) === 'stopped'
      const other = new Stepper(observer, 'commit', requests[1 - first]!)
      await other.rest()
      await one.resume().rest()
      const answers = await Promise.all([one.result, other.resume().result])
      const statuses = (first ? answers.reverse() : answers).map(({ statusCode }) => statusCode)
      seen.add(statuses.join(' '))
      if ((await observer.query(fault)).rows.length > 0) seen.add(`a fault at ${first}, ${stop}`)
    }
  }
  t.strictSame([...seen].sort(), outcomes)
}

for (const [hide, undo, type] of [
  ['trash', 'restore', 'projects'],
  ['trash', 'restore', 'members'],
  ['ban', 'unban', 'members'],
] as const) {
  t.test(`followers are hidden on every path by a ${hide} of ${type}, and return`, async (t) => {
    const { counts } = (await act(hide, type, 1)).document.meta as any
    t.strictSame([counts.notes, counts.files], [1, undefined], 'only changed rows are counted')
    t.strictSame(
      [await stored('folders'), await stored('files')],
      [
        [1, 2, 3, 4],
        [1, 2],
      ],
    )
    t.strictSame([await ids('/folders'), await ids('/files'), await ids('/notes')], [[4], [2], [2]])
    t.equal((await api.get('/files')).document.meta?.total, 1)
    t.strictSame(await ids('/notes?filter[file]=1'), [])
    t.equal((await api.get('/notes/2/file')).document.data, null)
    const { data, included } = (await api.get('/notes/2?include=file')).document as any
    t.strictSame([data.relationships.file.data, included], [null, []])
    const refused = [
      await api.get('/files/1'),
      await api.get('/files/1/folder'),
      await api.update('files', 1, { attributes: { path: 'c' } }),
      await api.delete('/files/1'),
      await api.create('files', { relationships: { folder: ref('folders', 3) } }),
      await api.update('files', 2, { relationships: { folder: ref('folders', 3) } }),
    ]
    for (const { statusCode, method, url } of refused) t.equal(statusCode, 404, `${method} ${url}`)
    assertError(t, await act('restore', 'notes', 1), { status: 409, code: 'restore-blocked' })
    t.ok((await service.check()).ok)

    await act(undo, type, 1)
    t.strictSame(
      [await ids('/files'), await ids('/notes')],
      [
        [1, 2],
        [1, 2],
      ],
    )
  })
}

t.test('a follower needs all its parents, also in cyclic data', async (t) => {
  await query(
    orm,
    'update folders set parent_id = 3 where id = 1; update folders set project_id = 2 where id = 2',
  )
  await service.trash('projects', [1, 2])
  await act('restore', 'projects', 1)
  t.strictSame([await ids('/folders'), await hiddenIn(orm, 'notes')], [[], hidden([], [1, 2])])
  await act('restore', 'projects', 2)
  t.strictSame([await ids('/folders'), await hiddenIn(orm, 'notes')], [[1, 2, 3, 4], hidden()])
})

t.test('hidden followers count only for those who may see the trash that hides them', async (t) => {
  const { api: outsider } = await serve(t, orm, {
    resources: [
      open(Project, { policy: { read: true, forceDelete: true } }),
      open(File, { policy: PLAIN }),
    ],
  })
  await query(orm, 'update folders set project_id = 2 where id = 2; delete from notes')
  await act('trash', 'projects', 1)
  t.equal((await preview('projects', 2)).forceDeleteCounts.files, 2)
  const { meta } = (await outsider.get('/projects/2/-actions/preview-delete')).document
  t.strictSame(meta?.forceDeleteCounts, { projects: 1, files: 1 })
})

t.test('a link row that follows is no link while it is hidden', async (t) => {
  await query(orm, 'insert into stars (id, project_id, member_id) values (1, 1, 2), (2, 1, 3)')
  await act('ban', 'members', 3)
  t.strictSame(await ids('/projects/1/fans'), [2])
})

t.test(
  'a flush puts nothing live under a hidden follower, and a move brings rows back',
  async (t) => {
    await act('trash', 'projects', 1)
    for (const [child, parent] of [
      [Folder, { project: 1 }],
      [File, { folder: 3 }],
      [Note, { folder: 3 }],
    ] as const) {
      const em = orm.em.fork()
      await t.rejects(
        em.persist(em.create(child, { id: 9, ...parent })).flush(),
        withCode('parent-hidden'),
      )
    }
    const em = orm.em.fork()
    em.assign(await em.findOneOrFail(Folder, 2), { parent: 4 })
    await em.flush()
    t.strictSame([await ids('/files'), await hiddenIn(orm, 'notes')], [[1, 2], hidden()])
  },
)

t.test('a force delete takes followers, as its preview says', async (t) => {
  const all = { projects: 1, folders: 3, files: 1, notes: 1 }
  t.strictSame(await preview('projects', 2), {
    counts: { projects: 1, notes: 1 },
    forceDeleteCounts: { ...all, folders: 1 },
  })
  await query(orm, 'update notes set file_id = null')
  await act('trash', 'projects', 1)
  t.strictSame((await preview('projects', 1)).forceDeleteCounts, all)
  t.strictSame((await service.forceDelete('projects', 1, { reason: 'Asked' })).counts, all)
  t.strictSame([await stored('folders'), await stored('files')], [[4], [2]])
  t.strictSame(batches, [{ action: 'force-delete', reason: 'Asked', paths: ['a'], stored: 2 }])
})

t.test('the hook gets cascaded records in batches, before they go', async (t) => {
  await query(
    orm,
    `insert into files (path, folder_id) select n, 4 from generate_series(1, 2100) n`,
  )
  await act('trash', 'projects', 2)
  t.equal((await service.purge({ dryRun: true })).counts.files, 2101)
  t.strictSame(batches, [], 'not in a dry run')
  t.equal((await service.purge()).counts.files, 2101)
  t.strictSame(
    batches.map(({ action, paths, stored }) => [action, paths.length, stored]),
    [1000, 1000, 101].map((size) => ['purge', size, 2102]),
  )
  t.equal(new Set(batches.flatMap(({ paths }) => paths)).size, 2101)
})

t.test('the hook can refuse, and hears neither of named rows nor in a quiet run', async (t) => {
  await query(orm, `update files set path = 'locked'; delete from notes`)
  t.equal((await api.delete('/folders/4')).statusCode, 423)
  t.strictSame(await stored('files'), [1, 2])
  t.equal((await api.delete('/files/2')).statusCode, 204)
  await service.forceDelete('projects', 1, { quiet: true })
  t.strictSame(await stored('files'), [])
})

t.test('a restriction refuses a trash, also by cascade, as its preview says', async (t) => {
  await query(orm, `${BOOKED}, (100, 1, null)`)
  const blocker = { type: 'bookings', ids: ['1'] }
  for (const type of ['projects', 'members']) {
    const refused = await api.delete(`/${type}/1`)
    t.strictSame(refusal(refused), [{ status: 409, code: 'still-referenced', meta: blocker }])
    const { detail } = refused.document.errors![0]!
    t.strictSame((await preview(type, 1)).trashBlockedBy, [
      { code: 'still-referenced', detail, ...blocker },
    ])
  }
  t.strictSame(await hiddenIn(orm, 'notes'), hidden())
  await service.trash('bookings', 100)
  await query(orm, 'update bookings set guest_id = 1')
  t.notOk((await preview('members', 1)).trashBlockedBy, 'rows that go too do not count')
  t.equal((await act('trash', 'members', 1)).statusCode, 200)
  t.equal((await act('restore', 'members', 1)).statusCode, 200)
  t.strictSame(await hiddenIn(orm, 'bookings'), hidden([100]))
})

t.test('a row does not return while it refers to one in the trash', async (t) => {
  await query(orm, BOOKED)
  await act('trash', 'members', 3)
  t.equal((await act('trash', 'members', 1)).statusCode, 200)
  t.strictSame(refusal(await act('restore', 'members', 3)), [
    {
      status: 409,
      code: 'restore-blocked',
      meta: {
        type: 'bookings',
        id: '1',
        blockedBy: { type: 'projects', id: '1', cause: 'trashed' },
      },
    },
  ])
  const em = orm.em.fork()
  em.assign(await em.findOneOrFail(Booking, 1, { filters: false }), { guest: 2 })
  await t.rejects(em.flush(), withCode('restore-blocked'), 'nor by a move')
  await act('restore', 'members', 1)
  t.equal((await act('restore', 'members', 3)).statusCode, 200)
})

t.test('bans pass restrictions by', async (t) => {
  await query(orm, BOOKED)
  for (const id of [1, 3]) t.equal((await act('ban', 'members', id)).statusCode, 200)
  t.equal((await act('trash', 'projects', 1)).statusCode, 409, 'the booking may return')
  const em = orm.em.fork()
  await em.persist(em.create(Booking, { id: 2, reviewer: 3 })).flush()
  await act('unban', 'members', 3)
  t.strictSame(await ids('/bookings'), [1, 2])
})

t.test('a flush is judged by its outcome', async (t) => {
  await query(orm, `${BOOKED}, (2, 2, 3)`)
  const flush = async (change: (em: any, project: any, booking: any) => unknown, id = 1) => {
    const em = orm.em.fork()
    change(em, await em.findOneOrFail(Project, id), await em.findOneOrFail(Booking, id))
    await em.flush()
  }
  const referenced = withCode('still-referenced')
  await t.rejects(
    flush((em, project) => em.remove(project)),
    referenced,
  )
  await t.rejects(
    flush((_, project) => (project.deletedAt = new Date())),
    referenced,
  )
  t.strictSame(await hiddenIn(orm, 'projects'), hidden())
  await flush((em, project, booking) => em.remove([project, booking]))
  await t.rejects(
    flush((em, _, booking) => em.assign(booking, { project: 1 }), 2),
    withCode('parent-hidden'),
  )
  await flush(
    (_, project, booking) => ([project.deletedAt, booking.project] = [new Date(), null]),
    2,
  )
  t.strictSame(await hiddenIn(orm, 'projects'), hidden([1, 2]))
})

t.test("restrict: 'deleteRule' follows the keys that forbid a delete", async (t) => {
  await query(
    orm,
    'insert into rooms (id) values (1), (2); insert into leases values (1, 1); insert into posters values (1, 2)',
  )
  t.strictSame(refusal(await act('trash', 'rooms', 1)), [
    { status: 409, code: 'still-referenced', meta: { type: 'leases', ids: [] } },
  ])
  t.equal((await act('trash', 'rooms', 2)).statusCode, 200)
  t.match(
    (await service.check()).warnings.map(({ message }) => message).join(),
    'A restriction follows leases.room_id',
  )
  const both = open(Project, { softDelete: { restrict: ['folders'] } })
  await t.rejects(serve(t, orm, { resources: [both] }), /Folder.project is part of a cascade too/)
})

t.test('a restriction that has no foreign key refuses an erasure too', async (t) => {
  const rooms = open(Room, { softDelete: { restrict: ['guests'] } })
  const { api } = await serve(t, orm, { resources: [rooms] })
  await query(orm, 'insert into rooms (id) values (1), (2); insert into guests values (1, 1)')
  const { meta } = (await api.get('/rooms/1/-actions/preview-delete')).document
  t.match(meta, { blockedBy: [{ type: 'guests' }] })
  t.strictSame(refusal(await api.delete('/rooms/1/-actions/force-delete')), [
    { status: 409, code: 'still-referenced', meta: { type: 'guests', ids: [] } },
  ])
  await api.delete('/rooms/2/-actions/force-delete')
  t.strictSame(await stored('rooms'), [1])
})

const DANGLING = `select from bookings b join projects p on p.id = b.project_id
  where b.deleted_at is null and p.deleted_at is not null`
const trashOwner = () => act('trash', 'members', 1)

t.test('a create, move or restore of a referring row beside the trash', async (t) => {
  await race(t, arrange, [trashOwner, () => book(1)], ['200 404', '409 201'], DANGLING)
  const elsewhere = () => arrange('insert into bookings (id, project_id) values (1, 2)')
  const move = () => api.update('bookings', 1, { relationships: { project: ref('projects', 1) } })
  await race(t, elsewhere, [trashOwner, move], ['200 404', '409 200'], DANGLING)
  const inTrash = `${BOOKED}; update bookings set deleted_at = now()`
  const restore = () => act('restore', 'bookings', 1)
  await race(t, () => arrange(inTrash), [trashOwner, restore], ['200 409', '409 200'], DANGLING)
  const underBan = () => arrange(inTrash).then(() => act('ban', 'members', 1))
  const ownerTrashed = `select from bookings b, members m where b.deleted_at is null and m.deleted_at is not null`
  await race(t, underBan, [trashOwner, restore], ['200 409', '409 200'], ownerTrashed)
})

t.test('a create or restore below a follower beside a trash above it', async (t) => {
  const stray = 'select from notes where folder_id = 3 and deleted_at is null'
  const trash = () => act('trash', 'projects', 1)
  const create = () => api.create('notes', { relationships: { folder: ref('folders', 3) } })
  await race(t, arrange, [trash, create], ['200 201', '200 404'], stray)
  const inTrash = () => arrange('update notes set deleted_at = now()')
  await race(t, inTrash, [trash, () => act('restore', 'notes', 1)], ['200 200', '200 409'], stray)
})

t.test('a polymorphic follower, and a hook on a resource without routes', async (t) => {
  const images: string[] = []
  const subject = { type: ['rooms', 'members'], property: 'subjectId', typeProperty: 'subjectType' }
  const { api } = await serve(t, orm, {
    resources: [
      open(Member),
      open(Room, {
        relationships: { alerts: { type: 'alerts', inverse: 'subject' } },
        softDelete: { cascade: ['alerts'] },
      }),
      open(Alert, { policy: PLAIN, relationships: { subject } }),
      open(Alert, {
        type: 'images',
        only: [],
        policy: {},
        hooks: {
          beforeCascadeDelete: ({ records }: any) =>
            images.push(...records.map(({ image }: any) => image)),
        },
      }),
    ],
  })
  await observer.query(`insert into rooms (id) values (1);
    insert into alerts values (1, 'rooms', '1', 'a.png'), (2, 'members', '1', 'b.png'), (3, 'other', 'x', null)`)
  await api.action('rooms', 1, 'trash')
  t.match((await api.get('/alerts')).document, {
    data: [{ id: '2' }, { id: '3' }],
    meta: { total: 2 },
  })
  await api.action('rooms', 1, 'force-delete')
  t.strictSame([await stored('alerts'), images], [[2, 3], ['a.png']])
})

t.test('a job deletes safely', async (t) => {
  await query(
    orm,
    'insert into rooms (id) values (1), (2), (3); insert into posters values (1, 2); insert into leases values (1, 3)',
  )
  await t.rejects(service.safeDelete('rooms', [1, 2, 3]), withCode('still-referenced'))
  await t.rejects(service.safeDelete('rooms', [1, 4]), withCode('resource-not-found'))
  t.strictSame(await service.safeDelete('rooms', [1, 2]), {
    removed: ['1'],
    trashed: ['2'],
    counts: { rooms: 2 },
  })
  t.strictSame([await stored('rooms'), await hiddenIn(orm, 'rooms')], [[2, 3], hidden([2])])
})
