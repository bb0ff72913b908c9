// Rows that one wrong step in the decision to erase would lose.
import { randomBytes } from 'node:crypto'
import { MikroORM } from '@mikro-orm/postgresql'
import { softDeletable } from 'fastify-jsonapi-softdelete'
import t, { type Test } from 'tap'
import { serve } from '../support/api.js'
import { createOrm, runSql } from '../support/database.js'
import {
  entity,
  hidden,
  hiddenIn,
  open,
  query,
  toMany,
  toOne,
  waitingForLock,
} from '../trash/support.js'

const Hive = entity('Hive', { frames: toMany(() => Frame, 'hive') })
const Frame = entity('Frame', {
  hive: toOne(() => Hive),
  // Only the database cascades along this key.
  maker: toOne(() => Hive, { deleteRule: 'cascade' }),
})
const Swarm = entity('Swarm', { hive: toOne(() => Hive, { createForeignKeyConstraint: false }) })
softDeletable(Hive)
softDeletable(Frame, { parents: ['hive'] })

const entities = [Hive, Frame, Swarm]
const orm = await createOrm(t, entities)
const clientUrl = orm.config.get('clientUrl') as string
const ago = (days: number) => `now() - interval '${days} days'`
const ids = async (table: string) =>
  (await query(orm, `select id from ${table} order by id`)).map(({ id }) => id)

t.beforeEach(() =>
  query(
    orm,
    `drop schema if exists annex cascade; create schema annex;
    delete from swarms; delete from frames; delete from hives; insert into hives (id) values (1), (2)`,
  ),
)

function openApiary(t: Test, softDelete: object = {}, connected = orm) {
  return serve(t, connected, {
    resources: [
      open(Hive, { softDelete: { cascade: ['frames'], retentionDays: 30, ...softDelete } }),
      open(Frame, { softDelete: { retentionDays: 30 } }),
      open(Swarm, { policy: { read: true }, relationships: { hive: { type: 'hives' } } }),
    ],
  })
}

/** An ORM whose role has every right on the entities' tables, and none in the annex. */
async function asStranger(t: Test, setting?: string): Promise<MikroORM> {
  const [username, password] = [`keeper_${randomBytes(6).toString('hex')}`, 'a password']
  await query(
    orm,
    `create role ${username} login password '${password}';
    grant all on all tables in schema public to ${username};
    ${setting ? `alter role ${username} set ${setting}` : ''}`,
  )
  t.teardown(() => runSql(clientUrl, `drop owned by ${username}; drop role ${username}`))
  const stranger = await MikroORM.init({ entities, clientUrl, user: username, password })
  t.teardown(() => stranger.close(true))
  return stranger
}

/** What a purge of the hives could not remove. */
async function blockedInPurge({ api }: Awaited<ReturnType<typeof openApiary>>) {
  const { blocked } = (await api.delete('/hives/-actions/purge')).document.meta as any
  return blocked.map(({ id }: any) => id)
}

const FIRST_IS_DUE = `update hives set deleted_at = ${ago(40)} where id = 1`
/** The frames of another tenant's schema, of which the ORM knows no key. */
const ANNEX_FRAMES = `create table annex.frames (id int, hive_id int references hives on delete cascade,
  deleted_at timestamptz, deleted_by_cascade boolean not null default false)`

t.test('a safe delete leaves a row in the trash that is there already', async (t) => {
  const { api, app } = await openApiary(t, { delete: 'safe' })
  await api.action('hives', 1, 'trash')
  t.strictSame((await app.jsonapi.service().safeDelete('hives', [1, 2])).removed, ['2'])
  t.strictSame(await hiddenIn(orm, 'hives'), hidden([1]))
})

t.test('a safe delete erases only when forceDeleteAllowed says true', async (t) => {
  const forceDeleteAllowed = ({ id }: any) => (id === 1 ? undefined : 'yes')
  const { api } = await openApiary(t, { delete: 'safe', forceDeleteAllowed })
  for (const id of [1, 2]) t.equal((await api.delete(`/hives/${id}`)).statusCode, 204)
  t.strictSame(await hiddenIn(orm, 'hives'), hidden([1, 2]))
})

t.test('a safe delete minds a relationship that has no foreign key', async (t) => {
  await query(orm, 'insert into swarms values (1, 1)')
  const { api } = await openApiary(t, { delete: 'safe' })
  for (const id of [1, 2]) t.equal((await api.delete(`/hives/${id}`)).statusCode, 204)
  t.strictSame([await ids('hives'), await hiddenIn(orm, 'hives')], [[1], hidden([1])])
})

t.test('a safe delete trashes when a table that it may not read could refer', async (t) => {
  await query(
    orm,
    'create table annex.jars (id int, hive int references hives on delete cascade); insert into annex.jars values (1, 1)',
  )
  const { api } = await openApiary(t, { delete: 'safe' }, await asStranger(t))
  t.equal((await api.delete('/hives/1')).statusCode, 204)
  t.strictSame([await hiddenIn(orm, 'hives'), await ids('annex.jars')], [hidden([1]), [1]])
})

t.test("a purge keeps another parent's hidden row in a table of its own cascade", async (t) => {
  await query(orm, `insert into frames (id, hive_id, maker_id) values (1, 2, 1); ${FIRST_IS_DUE}`)
  const apiary = await openApiary(t)
  await apiary.api.action('hives', 2, 'trash')
  t.strictSame([await blockedInPurge(apiary), await ids('frames')], [['1'], [1]])
})

t.test("a purge keeps a row of another tenant's schema within its retention", async (t) => {
  await query(
    orm,
    `${ANNEX_FRAMES}; insert into annex.frames values (1, 1, ${ago(1)}); ${FIRST_IS_DUE}`,
  )
  t.strictSame([await blockedInPurge(await openApiary(t)), await ids('annex.frames')], [['1'], [1]])
})

t.test('a purge keeps a row without a key that is made live while it waits', async (t) => {
  await query(
    orm,
    `${ANNEX_FRAMES}; insert into annex.frames values (1, 1, ${ago(40)}); ${FIRST_IS_DUE}`,
  )
  const apiary = await openApiary(t)
  const em = orm.em.fork()
  await em.begin()
  await em.execute('update annex.frames set deleted_at = null')
  const purging = blockedInPurge(apiary)
  await waitingForLock(orm, purging).finally(() => em.commit())
  t.strictSame([await purging, await ids('annex.frames')], [['1'], [1]])
})

t.test('a purge keeps what it cannot see when the server counts no deletes', async (t) => {
  await query(orm, `${ANNEX_FRAMES}; insert into annex.frames values (1, 1); ${FIRST_IS_DUE}`)
  const apiary = await openApiary(t, {}, await asStranger(t, 'track_counts = off'))
  t.strictSame([await blockedInPurge(apiary), await ids('annex.frames')], [['1'], [1]])
})
