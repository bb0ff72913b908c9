// What an operation sends grows in line with the model's keys, and tables that no row reaches add next to nothing.
import { defineAuditEntity } from 'fastify-jsonapi-softdelete'
import t, { type Test } from 'tap'
import { serve } from '../support/api.js'
import { createOrm } from '../support/database.js'
import { chain, type ChainShape, typeAt } from './chain.js'
import { meter, outgrown } from './sql-bytes.js'
import { hidden, hiddenIn, query } from './support.js'

const [SMALL, LARGE] = [14, 42]

/** Takes row 1, which has a row below it in every table, and row 2, which has none, through all that can happen to them. */
async function bytesOfSql(t: Test, shape: ChainShape) {
  const { entities, resources, rowsSql } = chain(shape)
  const { tables, hasTrash = () => true } = shape
  const orm = await createOrm(t, entities)
  await query(orm, `${rowsSql(1)}; ${rowsSql(2, 1)}`)
  const { api, app } = await serve(t, orm, { resources })
  const service = app.jsonapi.service()
  const [first, last] = [typeAt(0), typeAt(tables - 1)]
  const places = Array.from({ length: tables }, (_, place) => place)
  const oneIn = (some: number[]) => Object.fromEntries(some.map((place) => [typeAt(place), 1]))
  const [all, stateful] = [oneIn(places), oneIn(places.filter(hasTrash))]

  const { bytes, measured } = meter(orm)
  const meta = async (name: string, method: 'GET' | 'DELETE', path: string) =>
    (await measured(name, () => api.request(method, `/${first}/${path}`))).document.meta
  const act = async (name: string, action: string, id: string) => {
    const body = { data: [{ type: first, id }] }
    return (await measured(name, () => api.post(`/${first}/-actions/${action}`, body))).document
      .meta?.counts
  }
  const readLast = async () => (await api.get(`/${last}/1`)).statusCode

  // This one also reads the catalog.
  await service.previewDelete(first, '2')
  t.strictSame(await meta('preview', 'GET', '1/-actions/preview-delete'), {
    counts: stateful,
    forceDeleteCounts: all,
  })
  t.strictSame(await act('trash', 'trash', '1'), stateful)
  t.equal(await measured('read', readLast), 404)
  t.equal((await measured('check', () => service.check())).ok, true)
  t.strictSame(await act('restore', 'restore', '1'), stateful)
  t.equal(await readLast(), 200)
  t.strictSame(await hiddenIn(orm, last), hidden())
  const exported = await measured('export', () =>
    api.get(`/${first}/1/-actions/export?page[size]=100`),
  )
  t.equal((exported.document.data as unknown[]).length, tables)
  const relationships = { [`up${tables - 2}`]: null }
  t.equal((await measured('move', () => api.update(last, '1', { relationships }))).statusCode, 200)

  for (const action of ['trash', 'restore', 'force-delete'])
    t.strictSame(await act(`lone ${action}`, action, '2'), { [first]: 1 })

  await query(orm, `update ${first} set deleted_at = now()`)
  t.strictSame(
    (await measured('repair', () => service.repair())).hidden,
    oneIn(places.slice(1).filter(hasTrash)),
  )
  await query(orm, `update ${first} set deleted_at = '2020-01-01'`)
  const dryRun = () => service.purge({ dryRun: true, resources: [first] })
  t.strictSame((await measured('dry run', dryRun)).counts, all)
  t.strictSame((await meta('purge', 'DELETE', '-actions/purge'))?.counts, all)
  await query(orm, rowsSql(1))
  t.strictSame(await act('force delete', 'force-delete', '1'), all)
  return bytes
}

t.test(
  "a parent's trigger may write to its children before the cascade reaches them",
  async (t) => {
    const { entities, resources, rowsSql } = chain({ tables: 4 })
    const orm = await createOrm(t, entities)
    await query(
      orm,
      `${rowsSql(1)}; alter table link3s add touched int default 0;
    create function touch() returns trigger language plpgsql as
      'begin update link3s set touched = touched + 1 where up1_id = new.id; return new; end';
    create trigger touch before update on link1s for each row execute function touch()`,
    )
    const { api } = await serve(t, orm, { resources })
    const counts = { link0s: 1, link1s: 1, link2s: 1, link3s: 1 }
    t.strictSame((await api.action('link0s', '1', 'trash')).document.meta?.counts, counts)
    t.strictSame(await hiddenIn(orm, 'link3s'), hidden([], [1]))
    t.strictSame((await api.action('link0s', '1', 'restore')).document.meta?.counts, counts)
    t.strictSame(await hiddenIn(orm, 'link3s'), hidden())
    t.strictSame(await query(orm, 'select touched from link3s'), [{ touched: 2 }])
  },
)

const SHAPES: Record<string, Omit<ChainShape, 'tables'>> = {
  'every table has a trash': {},
  'the tables form a cycle': { cyclic: true },
  'only the first table has a trash': { hasTrash: (place) => place === 0 },
  'one table in four has a trash, in a cycle': {
    cyclic: true,
    hasTrash: (place) => place % 4 === 0,
  },
}

for (const [title, shape] of Object.entries(SHAPES)) {
  t.test(title, async (t) => {
    const small = await bytesOfSql(t, { ...shape, tables: SMALL })
    const large = await bytesOfSql(t, { ...shape, tables: LARGE })
    t.strictSame(outgrown(small, large), [])
    if (large.restore! > 100_000 && !shape.cyclic)
      t.ok(
        large.restore! < 2.1 * large.trash!,
        `a restore sends ${large.restore} bytes, and a trash ${large.trash}`,
      )
  })
}

/** The same for what a host can add to every table: hooks, a log that is cleared, blocking keys, and a scope. */
async function bytesWithExtras(t: Test, tables: number) {
  const [first, judged, between, last] = [0, tables - 3, tables - 2, tables - 1].map(typeAt) as [
    string,
    string,
    string,
    string,
  ]
  const below = Array.from({ length: tables - 1 }, (_, place) => typeAt(place + 1))
  const announced: string[] = []
  const optionsAt = (place: number) => ({
    hooks: {
      beforeCascadeDelete: ({ records }) =>
        void announced.push(...records.map(({ id }) => `${typeAt(place)} ${id}`)),
    },
    ...(place === tables - 3 && { scope: () => ({ [`down${tables - 1}`]: { $some: {} } }) }),
  })
  const { entities, resources, rowsSql } = chain({ tables, optionsAt })
  const audit = defineAuditEntity()
  const orm = await createOrm(t, [...entities, audit])
  await query(orm, [1, 2, 3].map((id) => rowsSql(id)).join(';'))
  // Row 1 of each table keeps the first table's row 2. A row that stays keeps its row 3.
  const pins = below.map(
    (type) =>
      `alter table ${type} add pin int references ${first}; update ${type} set pin = 2 where id = 1`,
  )
  await query(orm, `${pins.join(';')}; insert into ${last} (id, pin) values (4, 3)`)
  const { api, app } = await serve(t, orm, { resources, audit, auditLog: { clearOnErasure: true } })
  const service = app.jsonapi.service()
  const { bytes, measured } = meter(orm)

  const readJudged = async () =>
    (await api.get(`/${judged}/1?filter[with-trashed]=true`)).statusCode
  for (const id of ['1', '2', '3']) await service.trash(first, id)
  t.equal(await measured('scope', readJudged), 200, 'the row that grants it would return with it')
  await service.trash(between, '1', { reason: 'Private' })
  t.equal(await readJudged(), 404, 'that row has another cause now')

  await query(
    orm,
    [first, ...below]
      .map((type) => `update ${type} set deleted_at = '2020-01-01' where id < 4`)
      .join(';'),
  )
  const purge = (dryRun: boolean) => service.purge({ dryRun, resources: [first], batchSize: 1 })
  const foreseen = await measured('dry run', () => purge(true))
  t.strictSame(
    foreseen.blocked.map(({ id }) => id),
    ['3'],
  )
  t.strictSame(await measured('purge', () => purge(false)), foreseen)
  t.strictSame(
    announced,
    ['1', '2'].flatMap((id) => below.map((type) => `${type} ${id}`)),
  )
  t.strictSame(await query(orm, 'select reason from audit_events where reason is not null'), [])
  return bytes
}

t.test('every table has a hook, log entries and a blocking key', async (t) => {
  t.strictSame(
    outgrown(await bytesWithExtras(t, SMALL + 2), await bytesWithExtras(t, LARGE + 6)),
    [],
  )
})
