import { subscribe, unsubscribe } from 'node:diagnostics_channel'
import { setTimeout as sleep } from 'node:timers/promises'
import { MikroORM } from '@mikro-orm/postgresql'
import { CHANNELS, rejectBanned } from 'fastify-jsonapi-softdelete'
import { assertError } from 'fastify-jsonapi-softdelete/testing'
import t from 'tap'
import { hidden, hiddenIn, ref, waitingForLock } from '../trash/support.js'
import { clubOrm, entities, Member, Note, openClub } from './club.js'

const orm = await clubOrm(t)
const inAnHour = (hours = 1) => new Date(Date.now() + hours * 3_600_000).toISOString()
const timed = (expiresAt: unknown = inAnHour()) => ({ reason: 'Spam', expiresAt })
const EXPIRE =
  "update members set banned_until = now() - interval '1 second' where banned_at is not null"
const toTopic2 = { relationships: { topic: ref('topics', 2) } }
const statusWith = async (app, token: string) =>
  (await app.inject({ url: '/api/topics', headers: { authorization: `Bearer ${token}` } }))
    .statusCode
const tokenOf = async (app, id: number) =>
  app.jwt.sign(app.jsonapi.tokenClaims(await orm.em.fork().findOneOrFail(Member, id)))

t.test('the restore policy must allow for everyone who trashed the row', async (t) => {
  const { ann, sue, log } = await openClub(t, orm)
  const first = await ann.action('topics', 1, 'trash')
  const second = await sue.action('topics', 1, 'trash', { reason: 'Spam' })
  t.strictSame(second.document.data.meta, first.document.data.meta, 'the first time stands')
  await ann.action('topics', 1, 'trash')
  await sue.action('topics', 1, 'trash')
  t.strictSame(await log(), ['trash topics/1 by 101', 'trash topics/1 by 103'])
  assertError(t, await ann.action('topics', 1, 'restore'), { status: 403 })
  assertError(t, await ann.update('topics', 1, { attributes: { deletedAt: null } }), {
    status: 403,
  })

  await sue.action('topics', 1, 'restore')
  await ann.action('topics', 1, 'trash')
  t.equal((await ann.action('topics', 1, 'restore')).statusCode, 200, 'only since it was last live')

  for (const again of [
    () => sue.update('notes', 2, { attributes: { gone: true } }),
    () => sue.action('notes', 2, 'drop'),
  ]) {
    await ann.action('notes', 2, 'trash')
    await again()
    assertError(t, await ann.action('notes', 2, 'restore'), { status: 403 })
    const em = orm.em.fork()
    em.assign(await em.findOneOrFail(Note, 2, { filters: false }), { deletedAt: null })
    await em.flush()
  }
  await ann.action('notes', 2, 'trash')
  t.equal((await ann.action('notes', 2, 'restore')).statusCode, 200, 'though no return was logged')
})

t.test('a trash or ban that an action makes by hand is logged for its caller', async (t) => {
  const { ann, bob, sue, sql, log } = await openClub(t, orm)
  await ann.action('notes', 1, 'withdraw')
  t.strictSame(await hiddenIn(orm, 'notes'), hidden([1], [2]))
  assertError(t, await bob.action('notes', 1, 'restore'), { status: 403 })
  await sue.action('notes', 1, 'withdraw')
  assertError(t, await ann.action('notes', 1, 'restore'), { status: 403 })
  await sue.action('members', 102, 'silence')
  t.strictSame(await log(), [
    'trash notes/1 by 101',
    'trash notes/1 by 103',
    'ban members/102 by 103',
  ])
  t.strictSame(
    (await sql('select counts from audit_events order by id')).map(({ counts }) => counts),
    [{ notes: 2 }, {}, { topics: 1 }],
  )
})

t.test("an old entry does not make the host's later trash the author's own", async (t) => {
  const asked: unknown[] = []
  const restore = ({ trashedBy }) => asked.push(trashedBy) > 0
  const policy = { read: true, trash: true, viewTrash: true, restore }
  const { sue, sql } = await openClub(t, orm, { members: { policy } })
  await sue.action('members', 101, 'trash')
  await sql("update audit_events set created_at = created_at - interval '1 day'")
  const em = orm.em.fork()
  const member = await em.findOneOrFail(Member, 101, { filters: false })
  for (const deletedAt of [null, new Date()]) {
    em.assign(member, { deletedAt })
    await em.flush()
  }
  await sue.action('members', 101, 'restore')
  t.strictSame(new Set(asked), new Set(['103', null]))
})

t.test('every way out from under a hidden parent asks the policy, and is logged', async (t) => {
  const { ann, sue, sql, log } = await openClub(t, orm)
  const move = {
    data: { ...ref('notes', 1), relationships: { topic: { data: ref('topics', 2) } } },
  }
  const ways = {
    PATCH: (by) => by.update('notes', 1, toTopic2),
    'its own relationship': (by) =>
      by.patch('/notes/1/relationships/topic', { data: ref('topics', 2) }),
    "the parent's relationship": (by) =>
      by.delete('/topics/1/relationships/notes', { data: [ref('notes', 1)] }),
    'a batch': (by) => by.atomic([{ op: 'update', ...move }]),
    'a restore with changes': (by) => by.post('/notes/1/-actions/restore', move),
    "an action's flush": (by) => by.action('notes', 1, 'flushed'),
    "an action's savepoint": (by) => by.action('notes', 1, 'nested'),
    'context.operations': (by) => by.action('notes', 1, 'delegated'),
  }
  await sql('update notes set topic_id = 2 where id = 2')
  for (const [name, way] of Object.entries(ways)) {
    await sue.action('topics', 1, 'trash')
    await sql(
      'truncate audit_events; insert into audit_events (action, subject_type, subject_id, actor_id, counts, created_at) ' +
        `values ('trash', 'topics', '1', '103', '{"topics": 1}', now())`,
    )
    t.equal((await way(ann)).statusCode, 403, name)
    t.strictSame(await hiddenIn(orm, 'notes'), hidden([], [1, 2]), name)
    t.ok((await way(sue)).statusCode < 300, name)
    t.strictSame(await hiddenIn(orm, 'notes'), hidden(), name)
    t.strictSame((await log()).slice(1), ['restore notes/1 by 103'], name)
    t.strictSame(
      await sql("select counts from audit_events where action = 'restore'"),
      [{ counts: { notes: 2 } }],
      name,
    )
    await sue.action('topics', 1, 'restore')
    await sql('update notes set topic_id = 1 where id = 1')
  }
})

t.test('a row cannot be smuggled out in two steps, or by hand', async (t) => {
  const { ann, bob, sue, log } = await openClub(t, orm)
  await ann.action('notes', 1, 'trash')
  await sue.action('topics', 1, 'trash')
  assertError(t, await ann.update('notes', 1, toTopic2), { status: 403 })
  t.equal((await ann.update('notes', 2, toTopic2)).statusCode, 200, 'it keeps both of its causes')
  t.strictSame(await hiddenIn(orm, 'notes'), hidden([1], [2]))
  await sue.action('topics', 1, 'restore')

  assertError(t, await bob.action('notes', 1, 'revive'), { status: 403 })
  t.equal((await ann.action('notes', 1, 'revive')).statusCode, 200)
  t.equal((await log()).at(-1), 'restore notes/1 by 101')

  await sue.action('members', 101, 'ban', { reason: 'Spam' })
  assertError(t, await bob.update('topics', 1, { relationships: { owner: ref('members', 102) } }), {
    status: 403,
  })
  assertError(t, await bob.action('members', 101, 'pardon'), { status: 403 })
  t.equal((await sue.action('members', 101, 'pardon')).statusCode, 200)
  t.equal((await log()).at(-1), 'unban members/101 by 103')
  t.strictSame(await hiddenIn(orm, 'notes'), hidden())
})

t.test('an attach does not revive a link that staff took away', async (t) => {
  const { ann, sue } = await openClub(t, orm)
  const path = '/members/101/relationships/vendors'
  const link = { data: [ref('vendors', 103)] }
  await ann.post(path, link)
  await ann.delete(path, link)
  t.ok((await ann.post(path, link)).statusCode < 300)
  await sue.delete(path, link)
  assertError(t, await ann.post(path, link), { status: 403 })
})

t.test('editNeedsRestore closes a row to whoever may not restore it', async (t) => {
  const { ann, sue } = await openClub(t, orm, { notes: { editNeedsRestore: true } })
  const edit = async (by, id: number, body: string) =>
    (await by.update('notes', id, { attributes: { body } })).statusCode
  await ann.action('notes', 1, 'trash')
  t.strictSame([await edit(ann, 1, 'a'), await edit(ann, 2, 'a')], [200, 200])
  await sue.action('notes', 1, 'trash')
  t.strictSame(
    [await edit(ann, 1, 'b'), await edit(ann, 2, 'b'), await edit(sue, 1, 'b')],
    [403, 403, 200],
  )
})

t.test('a row that an unban skips is logged, and held against nobody', async (t) => {
  const { bob, sue, log } = await openClub(t, orm)
  await sue.action('members', 101, 'ban', { reason: 'Spam' })
  await bob.update('topics', 2, { attributes: { slug: 'one' } })
  await sue.action('members', 101, 'unban')
  t.strictSame((await log()).slice(1), ['unban members/101 by 103', 'trash topics/1 by null'])
  t.match((await sue.get('/topics/1')).document.data.meta.trash, {
    by: null,
    reason: /unban.*slug/,
  })
})

t.test('a timed ban says when it ends, and its end can change', async (t) => {
  const unban = ({ record }) => record.id !== 102
  const policy = { read: true, ban: true, unban }
  const { ann, sue, service, sql } = await openClub(t, orm, { members: { policy } })
  for (const wrong of ['tomorrow', '2030-01-01', 5, {}, inAnHour(-1)])
    assertError(t, await sue.action('members', 101, 'ban', timed(wrong)), {
      status: 422,
      pointer: '/meta/expiresAt',
    })
  assertError(t, await sue.action('vendors', 103, 'ban', timed()), {
    status: 422,
    pointer: '/meta/expiresAt',
  })
  assertError(t, await sue.action('members', 101, 'ban', { expiresAt: inAnHour() }), {
    status: 422,
    pointer: '/meta/reason',
  })

  const refusal = async () => (await ann.get('/topics')).document.errors[0].meta
  const [soon, later] = [inAnHour(), inAnHour(2)]
  await sue.action('members', 101, 'ban', timed(soon))
  const { bannedAt } = await refusal()
  t.strictSame(await refusal(), { bannedAt, reason: 'Spam', expiresAt: soon })
  assertError(t, await sue.action('members', 101, 'ban', { reason: 'Again' }), { status: 409 })
  await sue.action('members', 101, 'ban', { expiresAt: later })
  t.strictSame(await refusal(), { bannedAt, reason: 'Spam', expiresAt: later })
  await sue.action('members', 101, 'ban', { reason: 'Worse', expiresAt: null })
  t.strictSame(await refusal(), { bannedAt, reason: 'Worse' })

  await service.ban(102, { reason: 'Spam', expiresAt: new Date(soon) })
  t.equal((await sue.action('members', 102, 'ban', timed(later))).statusCode, 200)
  assertError(t, await sue.action('members', 102, 'ban', timed(soon)), { status: 403 })
  t.match(await service.banOf(102), { reason: 'Spam', expiresAt: new Date(later) })
  await service.unban(102)
  t.strictSame(await sql('select banned_until from members where id = 102'), [
    { banned_until: null },
  ])
})

t.test('an expired ban is over on every path', async (t) => {
  const host = (app) => app.get('/own', { preHandler: rejectBanned }, async () => ({}))
  const { app, sue, service, sql, log } = await openClub(t, orm, { host })
  const free = () => orm.em.fork().count(Member, {}, { filters: ['notBanned'] })
  const lapse = async () => {
    await sql('truncate audit_events')
    await sue.action('members', 101, 'ban', timed())
    t.equal(await free(), 2)
    await sql(EXPIRE)
    t.equal(await free(), 3)
  }
  const wasLifted = async (name: string) => {
    t.strictSame(await log(), ['ban members/101 by 103', 'unban members/101 by null'], name)
    t.strictSame(await hiddenIn(orm, 'notes'), hidden(), name)
  }

  const old = await tokenOf(app, 101)
  await lapse()
  const signedBeforeLifting = await tokenOf(app, 101)
  const checked = async () => {
    const { ok, warnings } = await service.check()
    return { ok, warns: warnings.some(({ code }) => code === 'ban-expired') }
  }
  t.strictSame(await checked(), { ok: true, warns: true })
  t.equal(await statusWith(app, old), 401)
  await wasLifted('by a token from before the ban')
  t.equal(await statusWith(app, signedBeforeLifting), 200)
  t.strictSame(await checked(), { ok: true, warns: false })

  await lapse()
  const headers = { authorization: `Bearer ${await tokenOf(app, 101)}` }
  t.equal((await app.inject({ url: '/own', headers })).statusCode, 200)
  await wasLifted('by rejectBanned')

  await lapse()
  t.equal(await service.banOf(101), null)
  await wasLifted('by a login')

  await lapse()
  t.strictSame([await service.liftExpiredBans(), await service.liftExpiredBans()], [1, 0])
  await wasLifted('by a job')

  await lapse()
  t.equal((await sue.action('members', 101, 'ban', { reason: 'Again' })).statusCode, 200)
  t.strictSame((await log()).slice(1), ['unban members/101 by null', 'ban members/101 by 103'])
  t.match(await service.banOf(101), { reason: 'Again', expiresAt: null })

  await sue.action('members', 101, 'trash')
  await sql("update members set deleted_at = '2020-01-01' where id = 101")
  t.strictSame((await service.purge()).counts, {})
  const purgeAt = async () =>
    (await sue.get('/members/101?filter[with-trashed]=true')).document.data.meta.trash.purgeAt
  t.equal(await purgeAt(), null)
  const end = inAnHour()
  await sue.action('members', 101, 'ban', timed(end))
  t.equal(await purgeAt(), end)
  await sql(EXPIRE)
  t.match((await service.purge()).counts, { members: 1 })
})

t.test('two instances and a timer lift an expired ban once', async (t) => {
  const other = await MikroORM.init({ entities, clientUrl: orm.config.get('clientUrl') })
  t.teardown(() => other.close(true))
  const second = await openClub(t, other)
  const { app, sue, sql, log } = await openClub(t, orm)
  await sue.action('members', 101, 'ban', timed())
  await sql(EXPIRE)
  const token = await tokenOf(app, 101)
  const holder = orm.em.fork()
  await holder.begin()
  await holder.execute('select from members where id = 101 for update')
  const race = Promise.all([
    statusWith(app, token),
    statusWith(second.app, token),
    second.service.liftExpiredBans(),
  ])
  await waitingForLock(orm, race, 3)
  await holder.commit()
  t.strictSame((await race).slice(0, 2), [200, 200])
  t.strictSame(await log(), ['ban members/101 by 103', 'unban members/101 by null'])

  const timer = await openClub(t, orm, { purge: { intervalMs: 20 } })
  await timer.sue.action('members', 101, 'ban', timed())
  await sql(EXPIRE)
  while ((await log()).length < 2) await sleep(10)
  t.strictSame(await hiddenIn(orm, 'topics'), hidden())
})

t.test('a hook that fails cannot prolong a ban', async (t) => {
  const hooks = { beforeUnban: () => Promise.reject(new Error('No.')) }
  const { app, sue, sql, logs } = await openClub(t, orm, { members: { hooks } })
  await sue.action('members', 101, 'ban', timed())
  await sql(EXPIRE)
  t.equal(await statusWith(app, await tokenOf(app, 101)), 200)
  t.ok(logs.some(({ msg }) => msg === 'an expired ban could not be lifted'))
})

t.test('a banned account keeps its unique value in the trash', async (t) => {
  const { sue, sql } = await openClub(t, orm)
  const join = (attributes) => sue.create('members', { attributes })
  await sql("update members set phone = '1' where id = 103")
  await sue.action('members', 101, 'ban', { reason: 'Spam' })
  await sue.action('members', 101, 'trash')
  const pointers = async (attributes) =>
    (await join(attributes)).document.errors.map(({ source }) => source.pointer).sort()
  t.strictSame(await pointers({ handle: 'ann' }), ['/data/attributes/handle'])
  t.strictSame(await pointers({ handle: 'ann', phone: '1' }), [
    '/data/attributes/handle',
    '/data/attributes/phone',
  ])
  t.equal((await sue.action('members', 101, 'restore')).statusCode, 200, 'it is not in its own way')
  await sue.action('members', 101, 'trash')
  await sue.action('members', 101, 'unban')
  t.equal((await join({ handle: 'ann' })).statusCode, 201)
  assertError(t, await sue.action('members', 101, 'ban', { reason: 'Late' }), { status: 409 })
})

t.test('tokens can be revoked without a ban, and an unban revives none', async (t) => {
  const { app, service, sql } = await openClub(t, orm)
  const tokens = [await tokenOf(app, 101), app.jwt.sign({ sub: '101' })]
  await service.revokeTokens(101)
  tokens.push(await tokenOf(app, 101))
  const statuses = () => Promise.all(tokens.map((token) => statusWith(app, token)))
  t.strictSame(await statuses(), [401, 401, 200])
  await service.ban(101, { reason: 'Spam' })
  await service.revokeTokens(101)
  await service.unban(101)
  tokens.push(await tokenOf(app, 101))
  t.strictSame(await statuses(), [401, 401, 401, 200])
  await t.rejects(service.revokeTokens(999), { statusCode: 404 })
  await t.rejects(service.revokeTokens(1, { resource: 'topics' }), /Call bannable\(\)/)

  const stamps = new Set()
  for (let round = 0; round < 3; round++) {
    await service.revokeTokens(103, { resource: 'vendors' })
    stamps.add((await sql('select tokens_revoked_at::text as stamp from vendors'))[0].stamp)
  }
  t.equal(stamps.size, 3, 'each stamp is new, in a column of whole seconds too')
})

t.test('accounts other than the users can be banned', async (t) => {
  const { ann, sue, service, log } = await openClub(t, orm)
  const vendors = { resource: 'vendors' }
  assertError(t, await ann.action('vendors', 103, 'ban', { reason: 'Fraud' }), { status: 403 })
  t.equal((await sue.action('vendors', 103, 'ban', { reason: 'Fraud' })).statusCode, 200)
  t.match(await service.banOf(103, vendors), { reason: 'Fraud' })
  t.equal(await service.banOf(103), null)
  await service.unban(103, vendors)
  t.strictSame(await log(), ['ban vendors/103 by 103', 'unban vendors/103 by null'])
})

t.test('an operation is published once it has committed, and never otherwise', async (t) => {
  const { ann, app } = await openClub(t, orm)
  const events: any[] = []
  const listen = (event) => void events.push(event)
  subscribe(CHANNELS.operation, listen)
  t.teardown(() => unsubscribe(CHANNELS.operation, listen))
  const undone = orm.em.fork().transactional(async (em) => {
    await app.jsonapi.service({ em }).trash('topics', 1)
    throw new Error('Undo.')
  })
  await t.rejects(undone, /Undo/)
  t.strictSame(events, [])
  await ann.action('topics', 1, 'trash')
  t.match(events, {
    length: 1,
    0: { action: 'trash', type: 'topics', prefix: '/api', roots: 1, duration: Number },
  })
  t.strictSame(events[0].counts, { topics: 1, notes: 2 })
})

t.test('a wait that times out, and a retry after a deadlock, are published', async (t) => {
  let attempts = 0
  const deadlock = 'do $$ begin raise deadlock_detected; end $$'
  const hooks = { beforeTrash: ({ em }) => attempts++ === 0 && em.execute(deadlock) }
  const { sue } = await openClub(t, orm, { members: { hooks }, limits: { lockTimeout: 50 } })
  const events: any[] = []
  const listen = (event) => void events.push(event)
  for (const name of [CHANNELS.lockWait, CHANNELS.retry]) {
    subscribe(name, listen)
    t.teardown(() => unsubscribe(name, listen))
  }
  t.equal((await sue.action('members', 102, 'trash')).statusCode, 200)
  t.strictSame(
    events.filter(({ cause }) => cause),
    [{ cause: 'deadlock' }],
  )

  const holder = orm.em.fork()
  await holder.begin()
  await holder.execute('select from topics for update')
  assertError(t, await sue.action('topics', 1, 'trash'), { status: 503 })
  await holder.rollback()
  t.ok(events.at(-1).timedOut && events.at(-1).duration >= 50)
})
