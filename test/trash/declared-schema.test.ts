// What the entities declare, against the keys and indexes that the database really has.
import * as core from '@mikro-orm/core'
import { MikroORM } from '@mikro-orm/postgresql'
import { softDeletable, uniqueAmongLive } from 'fastify-jsonapi-softdelete'
import t, { type Test } from 'tap'
import { serve } from '../support/api.js'
import { createOrm } from '../support/database.js'
import { entity, open, query, text, toMany, toOne } from './support.js'

const Team = entity('Team', {
  code: { type: 'integer', unique: true },
  players: toMany(() => Player, 'team'),
  fans: toMany(() => Fan, 'team'),
  sponsors: { kind: 'm:n', entity: () => Sponsor, pivotTable: 'deals' },
})
const byCode = { fieldName: 'team_code', referencedColumnNames: ['code'], deleteRule: 'cascade' }
const Player = entity('Player', { team: toOne(() => Team, byCode) })
const Fan = entity('Fan', { team: toOne(() => Team) })
const Sponsor = entity('Sponsor')
const Coach = entity('Coach', { team: toOne(() => Team), sponsor: toOne(() => Sponsor) })
const Member = entity(
  'Member',
  { email: text, badge: { ...text, unique: true }, first: text, last: text },
  { uniques: [{ properties: ['first', 'last'] }] },
)
softDeletable(Team)
softDeletable(Member)
uniqueAmongLive(Member, ['email'], { ignoreCase: true })

const orm = await createOrm(t, [Team, Player, Fan, Sponsor, Coach, Member])
await query(
  orm,
  `alter table fans drop constraint fans_team_id_foreign, add foreign key (team_id) references teams (code);
   alter table deals drop constraint deals_team_id_foreign, add foreign key (team_id) references teams (code) on delete cascade;
   alter table coachs drop constraint coachs_sponsor_id_foreign, add foreign key (sponsor_id) references members;
   insert into teams (id, code) values (1, 20), (2, 1);
   insert into players values (1, 20), (2, 1);
   insert into sponsors values (1);
   insert into deals (team_id, sponsor_id) values (20, 1), (1, 1)`,
)

async function warnings(t: Test, code: string, ...resources: ReturnType<typeof open>[]) {
  const { logs } = await serve(t, orm, { resources })
  return logs.filter((entry) => entry.code === code).map(({ msg }) => msg as string)
}

const readable = (schema: typeof Team, definition = {}) =>
  open(schema, { policy: { read: true }, ...definition })
const serving = (relationships: object) => open(Team, { relationships })

t.test('a relation that refers to another column than the key stops start-up', async (t) => {
  const refusal = { message: /relation "(players|team)".*referencedColumnNames/ }
  for (const resources of [
    [open(Team, { softDelete: { cascade: ['players'] } })],
    [open(Team, { softDelete: { cascade: 'deleteRule' } })],
    [serving({ players: { type: 'players' } }), readable(Player)],
    [open(Team), readable(Player, { relationships: { team: { type: 'teams' } } })],
  ])
    await t.rejects(serve(t, orm, { resources }), refusal)
})

t.test('so does one whose real key does, though the entity does not say so', async (t) => {
  await t.rejects(
    serve(t, orm, { resources: [serving({ fans: { type: 'fans' } }), readable(Fan)] }),
    { message: /Fan\.team is taken for the primary key of Team.*"teams" \(code\)/ },
  )
  await t.rejects(
    serve(t, orm, { resources: [serving({ sponsors: { type: 'sponsors' } }), readable(Sponsor)] }),
    { message: /"deals" \(team_id\) refers to "public"."teams" \(code\)/ },
  )
})

t.test('a key to another table is a warning, unless the tables share their ids', async (t) => {
  const relationships = { sponsor: { type: 'sponsors' }, team: { type: 'teams' } }
  const resources = [readable(Coach, { relationships }), readable(Sponsor), open(Team)]
  const found = await warnings(t, 'foreign-key-differs', ...resources)
  t.equal(found.length, 1)
  t.match(found[0], /Coach\.sponsor .* refers to "public"."members" \(id\)/)
  await query(orm, 'alter table sponsors add foreign key (id) references members not valid')
  t.strictSame(await warnings(t, 'foreign-key-differs', ...resources), [])
})

t.test('where such relations are not served, an erasure follows the real keys', async (t) => {
  const { app } = await serve(t, orm, { resources: [open(Team)] })
  await app.jsonapi.service().forceDelete('teams', 1)
  t.strictSame(await query(orm, 'select id from players'), [{ id: 2 }])
  t.strictSame(await query(orm, 'select team_id from deals'), [{ team_id: 1 }])
})

t.test('a declared unique index that is missing is a finding, with its remedy', async (t) => {
  const missing = () => warnings(t, 'unique-missing', open(Member))
  t.strictSame(await missing(), [])
  await query(
    orm,
    `alter table members drop constraint members_badge_unique, drop constraint members_first_last_unique;
     drop index members_lower_email_live_unique;
     create unique index minds_case on members (email) where deleted_at is null;
     create unique index too_wide on members (first, last, badge)`,
  )
  const found = await missing()
  t.strictSame(found.map((message) => /index on (.*), which/.exec(message)?.[1]).sort(), [
    'badge',
    'email',
    'first, last',
  ])
  for (const message of found) await query(orm, message.split('mend it with: ')[1]!)
  t.strictSame(await missing(), [])
  await query(orm, 'alter index members_lower_email_live_unique rename to by_hand')
  t.strictSame(await missing(), [], 'its name does not matter')
})

t.test('the helpers have their say over a warm metadata cache', async (t) => {
  // MikroORM 7 has its decorators in a package of their own.
  const DECORATORS = '@mikro-orm/decorators/legacy'
  const { Entity, PrimaryKey, Property } = 'Entity' in core ? core : await import(DECORATORS)
  const stored = new Map<string, string>()
  class Cache {
    get = (name: string) => JSON.parse(stored.get(name.replace(/\..*/, '')) ?? 'null')
    set = (name: string, data: object) => stored.set(name.replace(/\..*/, ''), JSON.stringify(data))
    clear = () => stored.clear()
  }
  // In version 7 it is for the provider to fill the cache.
  class Provider extends (core.MetadataProvider as any) {
    loadEntityMetadata() {}
    saveToCache({ className, properties, indexes, uniques, filters }: any) {
      new Cache().set(className, { properties, indexes, uniques, filters })
    }
  }
  class Account {}
  PrimaryKey({ type: 'integer' })(Account.prototype, 'id')
  for (const name of ['email', 'handle']) Property({ ...text })(Account.prototype, name)
  Entity({ tableName: 'accounts' })(Account)

  async function indexes(): Promise<string[]> {
    const own = await MikroORM.init({
      entities: [Account],
      clientUrl: orm.config.get('clientUrl'),
      metadataProvider: Provider,
      metadataCache: { enabled: true, adapter: Cache },
    } as any)
    t.teardown(() => own.close(true))
    const sql = await own.schema.getCreateSchemaSQL()
    return [...sql.matchAll(/index "(\w+)"/g)].map(([, name]) => name!).sort()
  }
  t.strictSame(await indexes(), [])
  t.ok(stored.has('Account'), 'the cache is warm')
  softDeletable<any>(Account)
  uniqueAmongLive<any>(Account, ['email'])
  const expected = ['accounts_email_live_unique', 'accounts_live_index', 'accounts_trashed_index']
  t.strictSame(await indexes(), expected)
  stored.clear()
  await indexes()
  uniqueAmongLive<any>(Account, ['handle'])
  t.strictSame(await indexes(), [...expected, 'accounts_handle_live_unique'].sort())
})
