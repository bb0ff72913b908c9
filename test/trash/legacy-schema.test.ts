// A schema that was written by hand, long before its entities: a tool library with domains, triggers, partitions and a cycle.
import { randomBytes } from 'node:crypto'
import { EntitySchema, types } from '@mikro-orm/core'
import { MikroORM } from '@mikro-orm/postgresql'
import { softDeletable } from 'fastify-jsonapi-softdelete'
import { assertError, assertFetchedMany } from 'fastify-jsonapi-softdelete/testing'
import t from 'tap'
import { serve } from '../support/api.js'
import { createDatabase, runSql } from '../support/database.js'
import {
  entity,
  hidden,
  hiddenIn,
  open,
  query,
  ref,
  text,
  toMany,
  toOne,
  writable,
} from './support.js'

const TRASH = 'deleted_at timestamptz, deleted_by_cascade boolean not null default false'
const clientUrl = await createDatabase(t)
await runSql(
  clientUrl,
  `create domain shelf_number as integer check (value between 1 and 99);
  create domain tool_number as integer not null check (value > 0);
  create domain price as numeric(5, 2); create domain yes_no as boolean; create domain moment as timestamptz;
  create domain barcode as bigint; create domain notes as jsonb; create domain token as uuid;
  create type wear as enum ('new', 'used', 'bent');
  create function touch() returns trigger language plpgsql as 'begin new.touched_at = now(); return new; end';

  create table depots (id serial primary key, head_id int, ${TRASH});
  create table keepers (id serial primary key, depot_id int not null references depots, ${TRASH});
  alter table depots add foreign key (head_id) references keepers;
  create table tools (
    id tool_number primary key, name text not null, words tsvector not null, wear wear not null default 'new', uses text[],
    shelf shelf_number, weight shelf_number, price price, sharp yes_no, bought_at moment, barcode barcode, notes notes, token token,
    depot_id int references depots on delete restrict, touched_at timestamptz not null default '2020-01-01Z', ${TRASH});
  create sequence tool_numbers start 10; alter table tools alter id set default nextval('tool_numbers');
  create trigger words before insert or update on tools for each row
    execute function tsvector_update_trigger(words, 'pg_catalog.english', name);
  create trigger touch before update on tools for each row execute function touch();
  create table trades (id serial primary key);
  create table tool_trades (tool_id int references tools on delete restrict, trade_id int references trades on delete restrict,
    touched_at timestamptz not null default now(), primary key (tool_id, trade_id));
  create table fees (id serial, year int not null, cents int constraint positive check (cents > 0), receipt text,
    tool_id int not null, ${TRASH}, primary key (year, id), unique (year, receipt)) partition by list (year);
  create table fees_1 partition of fees for values in (1); create table fees_2 partition of fees for values in (2);
  alter table fees_1 add foreign key (tool_id) references tools; alter table fees_1 alter cents set not null;
  create view tool_labels as select id, upper(name) as "printed name" from tools;`,
)

const domain = (type: unknown, columnType: string, more = {}) => ({
  type,
  columnType,
  nullable: true,
  ...more,
})
const Depot = entity('Depot', {
  head: toOne(() => Keeper),
  keepers: toMany(() => Keeper, 'depot'),
  tools: toMany(() => Tool, 'depot'),
})
const Keeper = entity('Keeper', { depot: toOne(() => Depot), heads: toMany(() => Depot, 'head') })
const Tool = entity('Tool', {
  id: { type: 'integer', columnType: 'tool_number', primary: true, autoincrement: true },
  name: text,
  words: { type: 'string', columnType: 'tsvector' },
  wear: { enum: true, items: ['new', 'used', 'bent'], nativeEnumName: 'wear' },
  uses: { type: 'string[]', nullable: true },
  shelf: domain('integer', 'shelf_number'),
  weight: domain('number', 'shelf_number'),
  price: domain(types.decimal, 'price', { precision: 5, scale: 2 }),
  sharp: domain(types.boolean, 'yes_no'),
  boughtAt: domain(types.datetime, 'moment'),
  barcode: domain(types.bigint, 'barcode'),
  notes: domain('json', 'notes'),
  token: domain('uuid', 'token'),
  touchedAt: { type: 'datetime' },
  depot: toOne(() => Depot),
  fees: toMany(() => Fee, 'tool'),
  trades: { kind: 'm:n', entity: () => Trade, pivotEntity: () => ToolTrade },
})
const Trade = entity('Trade')
const ToolTrade = new EntitySchema<any>({
  name: 'ToolTrade',
  tableName: 'tool_trades',
  properties: {
    tool: { kind: 'm:1', entity: () => Tool, primary: true },
    trade: { kind: 'm:1', entity: () => Trade, primary: true },
    touchedAt: { type: 'datetime', defaultRaw: 'now()' },
  },
} as any)
const Fee = entity('Fee', {
  year: { type: 'integer' },
  cents: { type: 'integer', nullable: true },
  receipt: text,
  tool: toOne(() => Tool),
})
const Label = entity(
  'Label',
  { name: { ...text, fieldName: 'printed name' } },
  { tableName: 'tool_labels' },
)
const Bin = entity('Bin', {}, { tableName: 'open_bins' })
softDeletable(Bin)
softDeletable(Depot, { parents: ['head'] })
softDeletable(Keeper, { parents: ['depot'] })
softDeletable(Tool, { parents: ['depot'] })
softDeletable(Fee, { parents: ['tool'] })

async function connect(t: { teardown(cleanUp: () => unknown): void }, url: string) {
  const entities = [Depot, Keeper, Tool, Trade, ToolTrade, Fee, Label, Bin]
  const orm = await MikroORM.init({ entities, clientUrl: url })
  t.teardown(() => orm.close(true))
  return orm
}
const each = (names: string, value: object) =>
  Object.fromEntries(names.split(' ').map((name) => [name, value]))
const kept = (...cascade: string[]) => ({ softDelete: { cascade, retentionDays: 30 } })
const resources = [
  open(Depot, kept('keepers', 'tools')),
  open(Keeper, kept('heads')),
  open(Tool, {
    ...kept('fees'),
    attributes: {
      ...each('name wear shelf weight price sharp boughtAt barcode token', {
        writable: true,
        filterable: true,
      }),
      ...each('uses notes', writable),
      ...each('words touchedAt', {}),
    },
    relationships: {
      trades: { type: 'trades', writable: true, includable: true },
      fees: { type: 'fees', includable: true },
    },
  }),
  open(Trade, { policy: { read: true } }),
  open(Fee, {
    ...kept(),
    attributes: each('year cents receipt', writable),
    relationships: { tool: { type: 'tools', writable: true } },
  }),
  open(Label, { readOnly: true, policy: { read: true }, attributes: { name: {} } }),
]
const orm = await connect(t, clientUrl)
const { app, api } = await serve(t, orm, { resources })
const service = app.jsonapi.service()

const TABLES = ['depots', 'keepers', 'tools', 'tool_trades', 'fees']
const counts = async () =>
  (
    await query(
      orm,
      `select ${TABLES.map((name) => `(select count(*)::int from ${name}) ${name}`)}`,
    )
  )[0]
const START = { depots: 1, keepers: 2, tools: 3, tool_trades: 1, fees: 3 }
const expire = (table: string, ids: string) =>
  query(orm, `update ${table} set deleted_at = now() - interval '40 days' where id in (${ids})`)

t.beforeEach(() =>
  query(
    orm,
    `truncate ${TABLES}, trades restart identity cascade;
    insert into depots (head_id) values (null); insert into keepers (depot_id) values (1), (1); update depots set head_id = 1;
    insert into tools (id, name, depot_id) values (1, 'saw', 1), (2, 'drill', 1), (3, 'rake', 1);
    insert into trades values (1), (2); insert into tool_trades values (1, 1);
    insert into fees (year, cents, receipt, tool_id) values (1, 5, 'a', 2), (2, 5, 'b', 2), (1, 5, 'c', 1)`,
  ),
)

t.test('a domain holds what its property says, and the database fills the rest', async (t) => {
  const attributes = {
    name: 'hammers',
    uses: ['a,b', 'NULL'],
    shelf: 7,
    weight: 2,
    price: '9.50',
    sharp: false,
    boughtAt: '2021-02-03T04:05:06.000Z',
    barcode: '9007199254740993',
    notes: { by: ['hand'] },
    token: '0b0e7a52-3c1d-4f6a-9d55-0123456789ab',
  }
  const relationships = { trades: [ref('trades', 2)] }
  const { data } = (await api.create('tools', { attributes, relationships })).document as any
  const filled = { words: "'hammer':1", wear: 'new', touchedAt: '2020-01-01T00:00:00.000Z' }
  t.strictSame(data.attributes, { ...attributes, ...filled })
  t.strictSame(await counts(), { ...START, tools: 4, tool_trades: 2 })
  for (const filter of [
    '[shelf][lt]=1000',
    '[weight]=2',
    '[sharp]=no',
    '[boughtAt]=2021-02-03T04:05:06Z',
    '[price][gt]=9',
  ])
    assertFetchedMany(t, await api.get(`/tools?filter${filter}`), [ref('tools', data.id)])

  const edited = await api.update('tools', data.id, { attributes: { name: 'mallets', shelf: 8 } })
  t.match((edited.document as any).data.attributes, {
    words: "'mallet':1",
    shelf: 8,
    touchedAt: /^(?!2020)/,
  })
  for (const [name, value] of Object.entries({
    shelf: 100,
    weight: 2.5,
    price: '1.234',
    sharp: 'yes',
    token: 'x',
  }))
    assertError(t, await api.create('tools', { attributes: { name: 'awl', [name]: value } }), {
      status: 422,
      pointer: `/data/attributes/${name}`,
    })
  for (const id of ['0', 'saw']) assertError(t, await api.get(`/tools/${id}`), { status: 404 })
})

t.test("what a partition refuses points at its table's field", async (t) => {
  const relationships = { tool: ref('tools', 1) }
  for (const [attributes, code, name] of [
    [{ cents: 0 }, 'invalid-value', 'cents'],
    [{}, 'value-required', 'cents'],
    [{ cents: 1, receipt: 'a' }, 'value-taken', 'receipt'],
  ] as const) {
    const answer = await api.create('fees', {
      attributes: { year: 1, ...attributes },
      relationships,
    })
    assertError(t, answer, { status: 422, code, pointer: `/data/attributes/${name}` })
  }
  t.strictSame(await counts(), START)
})

t.test('a trash runs round the cycle and into the partitions, and is undone', async (t) => {
  const all = { depots: 1, keepers: 2, tools: 3, fees: 3 }
  t.strictSame((await service.previewDelete('keepers', 1)).counts, all)
  t.strictSame((await service.trash('keepers', 1)).counts, all)
  assertFetchedMany(t, await api.get('/fees'), [])
  t.match((await api.get('/tool_labels/1')).document, { data: { attributes: { name: 'SAW' } } })
  t.strictSame((await service.restore('keepers', 1)).counts, all)
  t.equal(((await api.get('/tools?include=fees,trades')).document as any).included.length, 4)
  t.strictSame(await counts(), START)
})

t.test('a purge takes what the dry run says, before and after a repair', async (t) => {
  await expire('tools', '1, 2')
  const purged = async (counts: object, blocked: string[]) => {
    const said = await service.purge({ dryRun: true })
    t.strictSame([said.counts, said.blocked.map(({ id }) => id)], [counts, blocked])
    t.strictSame(await service.purge(), said)
  }
  await purged({}, ['1', '2'])
  t.strictSame((await service.check()).liveUnderHidden, {
    fees: { count: 3, ids: ['1', '2', '3'] },
  })
  t.strictSame((await service.repair()).hidden, { fees: 3 })
  t.ok((await service.check()).ok)
  // The fees were live until now, so they get their 30 days.
  await purged({}, [])
  await expire('tools', '1, 2')
  // The first is held by its RESTRICT link.
  await purged({ tools: 1, fees: 2 }, ['1'])
  t.strictSame(await counts(), { ...START, tools: 2, fees: 1 })
})

t.test(
  'a purge keeps a row whose database cascade would take rows that it cannot see',
  async (t) => {
    const [username, password] = [
      `purger_${randomBytes(6).toString('hex')}`,
      randomBytes(8).toString('hex'),
    ]
    await query(
      orm,
      `create role ${username} login password '${password}';
    create table crates (id int primary key, depot_id int references depots on delete cascade);
    alter table fees add crate_id int references crates on delete cascade;
    alter table fees_1 drop constraint fees_1_tool_id_fkey;
    alter table fees add foreign key (tool_id) references tools on delete cascade;
    grant all on all tables in schema public to ${username};
    create policy recent on fees using (year = 1)`,
    )
    t.teardown(() => runSql(clientUrl, `drop owned by ${username}; drop role ${username}`))
    const url = Object.assign(new URL(clientUrl), { username, password }).href
    const purger = (await serve(t, await connect(t, url), { resources })).app.jsonapi.service()
    const purges = async (type: string, counts: object, blocked: string) => {
      const before = await query(orm, 'table fees')
      const said = await purger.purge({ resources: [type], dryRun: true })
      t.strictSame(await query(orm, 'table fees'), before)
      t.strictSame(said.counts, counts)
      t.match(said.blocked, [
        { id: blocked, detail: /Rows of fees .* row-level security or a missing grant/ },
      ])
      t.strictSame(await purger.purge({ resources: [type] }), said)
    }

    // The policy hides the second fee, which is live under a trashed tool.
    await query(orm, 'alter table fees enable row level security; delete from tool_trades')
    await service.trash('tools', [1, 2])
    await expire('tools', '1, 2')
    await query(orm, 'update fees set deleted_at = null, deleted_by_cascade = false where id = 2')
    await purges('tools', { tools: 1, fees: 1 }, '2')
    t.strictSame(await query(orm, 'select id from fees order by id'), [{ id: 1 }, { id: 2 }])

    // The way to that fee, now within its retention, leads through a table that the role may not read.
    await query(
      orm,
      `alter table fees disable row level security; revoke all on crates from ${username};
    insert into depots (id) values (2), (3); insert into crates values (2, 2), (3, 3);
    update fees set crate_id = 2, deleted_at = now() where id = 2`,
    )
    await expire('depots', '2, 3')
    await purges('depots', { depots: 1 }, '2')
    t.strictSame(await hiddenIn(orm, 'fees'), hidden([2], [1]))
  },
)

t.test('a row that a trigger refuses at the commit holds up no other', async (t) => {
  await query(
    orm,
    `update tools set deleted_at = now() where id = 2;
    create function refuse() returns trigger language plpgsql as 'begin raise check_violation; end';
    create constraint trigger audited after update or delete on fees deferrable initially deferred
      for each row when (old.id = 1) execute function refuse()`,
  )
  t.teardown(() => query(orm, 'drop function refuse cascade'))
  t.match(await service.repair(), { hidden: { fees: 1 }, blocked: [{ type: 'fees', id: '1' }] })
  await query(orm, 'alter table fees_1 disable trigger audited')
  await query(orm, 'update fees set deleted_by_cascade = false')
  await expire('fees', '1, 2, 3')
  await query(orm, 'alter table fees_1 enable trigger audited')
  t.match(await service.purge(), { counts: { fees: 2 }, blocked: [{ type: 'fees', id: '1' }] })
  t.strictSame(await counts(), { ...START, fees: 1 })
})

t.test('a create that a trigger skips is refused, and a rule is a warning', async (t) => {
  await query(
    orm,
    `create function skip() returns trigger language plpgsql as 'begin return null; end';
    create trigger skip before insert on tools for each row execute function skip();
    create rule echo as on update to tools do also notify tools`,
  )
  t.teardown(() => query(orm, 'drop function skip cascade; drop rule echo on tools'))
  assertError(t, await api.create('tools', { attributes: { name: 'awl' } }), { status: 403 })
  const { warnings } = await service.check()
  t.match(
    warnings.find(({ code }) => code === 'rewrite-rule'),
    { message: /"tools" has the rule "echo"/ },
  )
})

t.test('a view hides no live row from a purge, above it or below', async (t) => {
  await query(
    orm,
    `create table bins (id int primary key, depot_id int references depots on delete cascade, ${TRASH});
    create view open_bins as select id, deleted_at from bins;
    alter table keepers add bin_id int references bins on delete cascade;
    insert into depots (id) values (2); insert into bins (id, depot_id) values (1, null), (2, null), (3, 2);
    update keepers set bin_id = 1 where id = 2`,
  )
  await expire('bins', '1, 2')
  await expire('depots', '2')
  const served = await serve(t, await connect(t, clientUrl), {
    resources: [...resources, open(Bin, kept())],
  })
  const said = await served.app.jsonapi.service().purge({ dryRun: true })
  t.strictSame(said.counts, { open_bins: 1 })
  t.match(said.blocked, [
    { type: 'depots', id: '2', detail: /bins below it are live/ },
    { type: 'open_bins', id: '1', detail: /Rows of keepers .* behind a view/ },
  ])
  t.strictSame(await served.app.jsonapi.service().purge(), said)
  t.strictSame(await counts(), { ...START, depots: 2 })
})
