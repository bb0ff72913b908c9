// One row whose removal or unban runs into statement_timeout holds up no other.
import { EntitySchema } from '@mikro-orm/core'
import { MikroORM } from '@mikro-orm/postgresql'
import {
  bannable,
  defineAuditEntity,
  defineResource,
  softDeletable,
} from 'fastify-jsonapi-softdelete'
import t from 'tap'
import { serve } from '../support/api.js'
import { createOrm, runSql } from '../support/database.js'
import { hold, quiet } from './harness.js'

const id = { type: 'integer', primary: true } as const
const Rower = new EntitySchema<any>({
  name: 'Rower',
  properties: {
    id,
    name: { type: 'text' },
    outings: { kind: '1:m', entity: () => Outing, mappedBy: 'rower' },
  },
})
const Outing = new EntitySchema<any>({
  name: 'Outing',
  properties: { id, rower: { kind: 'm:1', entity: () => Rower } },
})
softDeletable(Rower)
bannable(Rower, { expiresAt: 'banExpiresAt' })
softDeletable(Outing, { parents: ['rower'] })
const audit = defineAuditEntity()
const entities = [Rower, Outing, audit]

const url = (await createOrm(t, entities)).config.get('clientUrl') as string
await runSql(
  url,
  `create function dawdle() returns trigger language plpgsql as $$ begin perform pg_sleep(60); return old; end $$;
  create trigger dawdle before update or delete on rower for each row when (old.name = 'Slow') execute function dawdle();
  alter database ${new URL(url).pathname.slice(1)} set statement_timeout = 1000`,
)
const orm = await MikroORM.init({ entities, clientUrl: url, ...quiet })
t.teardown(() => orm.close(true))

/** Four rowers in that state, of whom the second has that name. */
const seed = (columns: string, values: string, second = 'Slow') =>
  runSql(
    url,
    `truncate rower, outing, audit_events;
    insert into rower (id, name, ${columns}) select n, case n when 2 then '${second}' else 'Quick' end, ${values} from generate_series(1, 4) n`,
  )
const idsWhere = async (condition: string) =>
  (await runSql(url, `select id from rower where ${condition} order by id`)).map((row) => row.id)

function open(test: typeof t, rowerOptions: object = {}, options: object = {}) {
  const rowers = defineResource<any, any>({
    type: 'rowers',
    entity: Rower,
    attributes: { name: {} },
    softDelete: { cascade: ['outings'], retentionDays: 30 },
    policy: { read: true },
    ...rowerOptions,
  })
  const outings = defineResource<any>({ type: 'outings', entity: Outing, softDelete: true })
  const auth = { users: rowers, authenticate: ({ headers }) => headers['x-user'] }
  return serve(test, orm, { resources: [rowers, outings], auth, audit, ...options })
}

const LONG_AGO = `now() - interval '40 days'`

t.test('the purge lists the row as blocked, and the rest go', async (t) => {
  await seed('deleted_at', LONG_AGO)
  const { counts, blocked } = await (await open(t)).app.jsonapi.service().purge()
  t.strictSame([counts, blocked.map(({ id }) => id)], [{ rowers: 3 }, ['2']])
  t.match(blocked[0]?.detail, /statement_timeout/)
  t.strictSame(await idsWhere('true'), [2])
})

t.test('so it does for a row whose cascade is locked', async (t) => {
  await seed('deleted_at', LONG_AGO, 'Quick')
  await runSql(url, `insert into outing (rower_id, deleted_at) values (2, ${LONG_AGO})`)
  await hold(t, url, 'select from outing for update')
  const { app } = await open(t, {}, { limits: { lockTimeout: 200 } })
  const { blocked } = await app.jsonapi.service().purge()
  t.strictSame([blocked.map(({ id }) => id), await idsWhere('true')], [['2'], [2]])
})

t.test('and for an account that is anonymized', async (t) => {
  await seed('deleted_at', LONG_AGO)
  const { app } = await open(t, {
    softDelete: { cascade: ['outings'], retentionDays: 30, onExpiry: 'anonymize' },
    anonymize: { name: 'Nobody' },
  })
  const { blocked } = await app.jsonapi.service().purge()
  t.strictSame([blocked.map(({ id }) => id), await idsWhere(`name = 'Nobody'`)], [['2'], [1, 3, 4]])
})

t.test('a user whose ban has ended is served, and the other bans are lifted', async (t) => {
  await seed('banned_at, ban_expires_at', `${LONG_AGO}, now() - interval '1 day'`)
  const { api, app } = await open(t)
  t.equal((await api.request('GET', '/rowers', { headers: { 'x-user': '2' } })).statusCode, 200)
  t.equal(await app.jsonapi.service().liftExpiredBans(), 3)
  t.strictSame(await idsWhere('banned_at is not null'), [2])
})
