import { bannable, isTrashed, softDeletable } from 'fastify-jsonapi-softdelete'
import t from 'tap'
import { serve } from '../support/api.js'
import { createOrm } from '../support/database.js'
import {
  entity,
  hidden,
  hiddenIn,
  open,
  query,
  text,
  toMany,
  toOne,
  waitingForLock,
} from './support.js'

// Clubs hold members, who write essays. Essays are in a schema for each tenant, and so are their remarks.
/** MikroORM 7.0 would name these after the tables. */
const PIVOT = { joinColumn: 'club_id', inverseJoinColumn: 'member_id' }
const SHARED = { schema: 'public' }
const Club = entity(
  'Club',
  {
    members: toMany(() => Member, 'club'),
    guests: { kind: 'm:n', entity: () => Member, owner: true, inversedBy: 'visits', ...PIVOT },
    board: { kind: 'm:n', entity: () => Member, owner: true, fixedOrder: true, ...PIVOT },
  },
  SHARED,
)
softDeletable(Club)
const Member = entity(
  'Member',
  {
    role: text,
    club: toOne(() => Club),
    visits: { kind: 'm:n', entity: () => Club, mappedBy: 'guests' },
    essays: toMany(() => Essay, 'writer'),
    edited: toMany(() => Essay, 'editor'),
  },
  SHARED,
)
softDeletable(Member, { parents: ['club'] })
bannable(Member)

let beforeUpdate: ((essay: any) => void) | undefined
const Essay = entity(
  'Essay',
  {
    title: text,
    writer: toOne(() => Member),
    editor: toOne(() => Member),
    remarks: toMany(() => Remark, 'essay'),
  },
  { schema: '*', hooks: { beforeUpdate: [({ entity }: any) => beforeUpdate?.(entity)] } },
)
softDeletable(Essay, { parents: ['writer'] })
const Remark = entity('Remark', { essay: toOne(() => Essay) }, { schema: '*' })
softDeletable(Remark, { parents: ['essay'] })

const TRASH = 'deleted_at timestamptz, deleted_by_cascade boolean not null default false'
const orm = await createOrm(t, [Club, Member, Essay, Remark])
for (const schema of ['public', 'north'])
  await query(
    orm,
    `create schema if not exists ${schema};
     create table ${schema}.essays (id int primary key, title text, writer_id int references members, editor_id int references members, ${TRASH});
     create table ${schema}.remarks (id int primary key, essay_id int references ${schema}.essays, ${TRASH})`,
  )
const { app, api } = await serve(t, orm, {
  resources: [
    open(Club, { softDelete: { cascade: ['members'] } }),
    open(Member, { softDelete: { cascade: ['essays'] } }),
    open(Essay, { softDelete: { cascade: ['remarks'] } }),
    open(Remark),
  ],
  auth: { users: 'members', protected: { role: 'founder' } },
})
const service = app.jsonapi.service()

t.beforeEach(() => {
  beforeUpdate = undefined
  return query(
    orm,
    `delete from north.remarks; delete from north.essays;
     delete from remarks; delete from essays; delete from members; delete from clubs;
     insert into clubs (id) values (1), (2);
     insert into members (id, role, club_id) values (1, null, 1), (2, null, 1), (3, 'founder', 2);
     insert into essays (id, writer_id) values (1, 1), (2, 1), (3, 2);
     insert into remarks (id, essay_id) values (1, 1), (2, 2), (3, 3);
     insert into north.essays (id) values (1); insert into north.remarks (id, essay_id) values (1, 1)`,
  )
})

type Load = (schema: typeof Club, id: number, options?: object) => Promise<any>

async function flush(change: (load: Load, em: typeof orm.em) => unknown, em = orm.em.fork()) {
  await change((schema, id, more) => em.findOneOrFail(schema, id, { filters: false, ...more }), em)
  await em.flush()
}
const set = (schema: typeof Club, id: number, values: object, em?: typeof orm.em) =>
  flush(async (load) => Object.assign(await load(schema, id), values), em)
const hiddenRows = (...tables: string[]) => Promise.all(tables.map((each) => hiddenIn(orm, each)))
const PROTECTED = { errors: [{ code: 'account-protected' }] }

for (const property of ['deletedAt', 'bannedAt']) {
  t.test(`a row that leaves a parent as ${property} is set on that stays live`, async (t) => {
    let stayed
    await flush(async (load) => {
      const [first, second, essay] = [
        await load(Member, 1),
        await load(Member, 2),
        await load(Essay, 1),
      ]
      stayed = await load(Essay, 2)
      first[property] = new Date()
      essay.writer = second
    })
    t.strictSame(await hiddenRows('essays', 'remarks'), [hidden([], [2]), hidden([], [2])])
    t.ok(isTrashed(stayed!), 'what is loaded follows')
  })

  t.test(`${property} cannot be set on a protected account`, async (t) => {
    await t.rejects(set(Member, 3, { [property]: new Date() }), PROTECTED)
    await t.rejects(set(Member, 1, { [property]: new Date(), role: 'founder' }), PROTECTED)
    t.strictSame(
      await query(orm, 'select id from members where coalesce(deleted_at, banned_at) is not null'),
      [],
    )
  })
}

t.test(
  'a cascade cannot reach a protected account, unless the flush moves that away',
  async (t) => {
    await t.rejects(set(Club, 2, { deletedAt: new Date() }), PROTECTED)
    await flush(async (load) => {
      const [old, next, founder] = [await load(Club, 2), await load(Club, 1), await load(Member, 3)]
      old.deletedAt = new Date()
      founder.club = next
    })
    t.strictSame(await hiddenRows('clubs', 'members'), [hidden([2]), hidden()])
  },
)

t.test('nor can a repair', async (t) => {
  await query(orm, 'update clubs set deleted_at = now()')
  const forecast = await service.repair({ dryRun: true })
  const result = await service.repair()
  t.match(result.blocked, [{ type: 'members', id: '3', detail: /protected/ }])
  t.strictSame(await hiddenRows('members'), [hidden([], [1, 2])])
  t.strictSame(forecast, result)
})

t.test("a refusal leaves the host's transaction usable, with nothing of the flush", async (t) => {
  await orm.em.fork().transactional(async (em) => {
    await set(Essay, 3, { deletedAt: new Date() }, em)
    const club = await em.findOneOrFail(Club, 2)
    club.deletedAt = new Date()
    em.create(Club, { id: 3 })
    await t.rejects(em.flush(), PROTECTED)
    em.clear()
  })
  t.strictSame(await query(orm, 'select id from clubs where id = 3 or deleted_at is not null'), [])
  t.strictSame(await hiddenRows('remarks'), [hidden([], [3])])
})

t.test('what a flush wrote before a hook threw is settled with the commit', async (t) => {
  await orm.em.fork().transactional(async (em) => {
    beforeUpdate = () => {
      throw new SyntaxError('Not now')
    }
    const failing = flush(async (load) => {
      const [member, essay] = [await load(Member, 2), await load(Essay, 1)]
      member.deletedAt = new Date()
      essay.title = 'Changed'
    }, em)
    await t.rejects(failing, SyntaxError)
    em.clear()
  })
  t.strictSame(await hiddenRows('members', 'essays'), [hidden([2]), hidden([], [3])])
})

t.test("what an entity's hook sets counts too", async (t) => {
  beforeUpdate = (essay) => (essay.deletedAt = new Date())
  await flush(async (load) => {
    for (const essay of [await load(Essay, 1), await load(Essay, 2)]) essay.title = 'Withdrawn'
  })
  t.strictSame(await hiddenRows('remarks'), [hidden([], [1, 2])])
})

t.test('a collection that is replaced without being loaded frees its hidden members', async (t) => {
  await service.trash('essays', 1)
  await flush(async (load) => (await load(Essay, 1)).remarks.removeAll())
  t.strictSame(await query(orm, 'select essay_id from remarks where id = 1'), [{ essay_id: null }])
  t.strictSame(await hiddenRows('remarks'), [hidden()])
})

t.test('such a replacement leaves the key of a member that would stay hidden', async (t) => {
  await query(orm, 'update essays set editor_id = 3')
  await service.trash('essays', 1)
  await service.trash('members', 2)
  await flush(async (load) => (await load(Member, 3)).edited.removeAll())
  t.strictSame(await query(orm, 'select id from essays where editor_id = 3 order by id'), [
    { id: 1 },
    { id: 3 },
  ])

  await flush(async (load, em) => {
    const writer = await load(Member, 1)
    writer.essays.removeAll()
    em.remove(writer)
  })
  t.strictSame(await query(orm, 'select id from essays where writer_id = 1'), [{ id: 1 }])
  t.strictSame(await hiddenRows('essays'), [hidden([1], [3])])
})

t.test('and the link to one', async (t) => {
  const linked = async (table: string, order = 'member_id') =>
    (await query(orm, `select member_id from ${table} where club_id = 1 order by ${order}`)).map(
      (row) => row.member_id,
    )
  await query(
    orm,
    `insert into members (id) values (4);
     insert into clubs_guests (club_id, member_id) values (1, 1), (1, 2), (1, 3), (2, 1);
     insert into clubs_board (club_id, member_id) values (1, 1), (1, 2), (1, 3)`,
  )
  await service.trash('members', 2)
  await flush(async (load, em) => {
    const club = await load(Club, 1)
    const members = [4, 1].map((id) => em.getReference(Member, id))
    club.guests.set(members)
    club.board.set(members)
  })
  t.strictSame(await linked('clubs_guests'), [1, 2, 4])
  t.strictSame(await linked('clubs_board', 'id'), [2, 4, 1])

  await service.trash('clubs', 1)
  await flush(async (load) => (await load(Member, 1)).visits.removeAll())
  t.strictSame(await query(orm, 'select club_id from clubs_guests where member_id = 1'), [
    { club_id: 1 },
  ])
})

for (const transaction of ['its own', "the host's"]) {
  t.test(
    `such a replacement, in ${transaction} transaction, waits for a cascade above`,
    async (t) => {
      const detach = (em: typeof orm.em) =>
        flush(async (load) => (await load(Essay, 1)).remarks.removeAll(), em)
      // As a trash holds its root, before it has reached the rows below.
      const holder = orm.em.fork()
      await holder.begin()
      await holder.execute('select from clubs where id = 1 for no key update')
      const em = orm.em.fork()
      const detaching = transaction === 'its own' ? detach(em) : em.transactional(detach)
      try {
        await waitingForLock(orm, detaching)
        await app.jsonapi.service({ em: holder }).trash('clubs', 1)
      } finally {
        await holder.commit()
      }
      await detaching
      t.strictSame(await hiddenRows('remarks'), [hidden([], [2, 3])])
    },
  )
}

t.test('a replacement whose wait is cancelled leaves no transaction open', async (t) => {
  const here = 'from pg_stat_activity where datname = current_database()'
  await orm.em.fork().transactional(async (holder) => {
    await holder.execute('select from clubs where id = 1 for no key update')
    const detaching = flush(async (load) => (await load(Essay, 1)).remarks.removeAll())
    await waitingForLock(orm, detaching)
    await holder.execute(
      `select pg_cancel_backend(pid) ${here} and pg_backend_pid() = any(pg_blocking_pids(pid))`,
    )
    await t.rejects(detaching, { statusCode: 503, cause: { code: '57014' } })
  })
  t.strictSame(await query(orm, `select pid ${here} and state like 'idle in%'`), [])
})

t.test('a reference that is added to a collection is moved like any row', async (t) => {
  const add = (essay: number, remark: number) =>
    flush(async (load, em) =>
      (await load(Essay, essay)).remarks.add(em.getReference(Remark, remark)),
    )
  await service.trash('essays', 1)
  await t.rejects(add(1, 2), { errors: [{ code: 'parent-hidden' }] })
  await add(2, 1)
  t.strictSame(await hiddenRows('remarks'), [hidden()])
})

t.test("an entity's cascade, check and repair keep to its tenant's schema", async (t) => {
  await flush(async (load) => ((await load(Essay, 1, { schema: 'north' })).deletedAt = new Date()))
  t.strictSame(await hiddenRows('north.remarks', 'remarks'), [hidden([], [1]), hidden()])

  await query(orm, 'update north.essays set deleted_at = null')
  t.ok((await service.check()).ok)
  const north = app.jsonapi.service({ em: orm.em.fork({ schema: 'north' }) })
  t.strictSame((await north.check()).hiddenWithoutCause, { remarks: { count: 1, ids: ['1'] } })
  t.strictSame((await north.repair()).restored, { remarks: 1 })
})

t.test('lifting a ban ends the tokens from before it, whatever its date was', async (t) => {
  const em = orm.em.fork()
  const member = await em.findOneOrFail(Member, 1)
  const signIn = () => {
    const headers = { authorization: `Bearer ${app.jwt.sign(app.jsonapi.tokenClaims(member))}` }
    return async () => (await api.request('GET', '/clubs', { headers })).statusCode
  }
  for (const bannedAt of [new Date(), new Date('2020-01-01'), new Date('2020-01-01')]) {
    const status = signIn()
    t.equal(await status(), 200)
    await set(Member, 1, { bannedAt, banReason: 'Spam' }, em)
    t.equal(await status(), 403)
    await set(Member, 1, { bannedAt: null }, em)
    t.equal(await status(), 401)
    t.equal(member.banReason, null)
  }
})

t.test('accounts that can be banned but not trashed, without implicit transactions', async (t) => {
  const Player = entity('Player', { role: text, scores: toMany(() => Score, 'player') })
  bannable(Player)
  const Score = entity('Score', { player: toOne(() => Player, { deleteRule: 'set null' }) })
  softDeletable(Score, { parents: ['player'] })
  const orm = await createOrm(t, [Player, Score], { implicitTransactions: false })
  await serve(t, orm, {
    resources: [open(Player, { policy: { read: true } }), open(Score)],
    auth: { users: 'players', banCascade: ['scores'], protected: { role: 'judge' } },
  })
  await query(
    orm,
    `insert into players (id, role) values (1, null), (2, 'judge');
     insert into scores (id, player_id) values (1, 1)`,
  )
  await t.rejects(set(Player, 2, { bannedAt: new Date() }, orm.em.fork()), PROTECTED)
  await set(Player, 1, { bannedAt: new Date() }, orm.em.fork())
  t.strictSame(await query(orm, 'select id from players where banned_at is not null'), [{ id: 1 }])
  t.strictSame(await hiddenIn(orm, 'scores'), hidden([], [1]))
  await flush(async (load, em) => em.remove(await load(Player, 1)), orm.em.fork())
  t.strictSame(await hiddenIn(orm, 'scores'), hidden(), 'a score that loses its key returns')
})
