// What an operation sends grows in line with the model's keys, and tables that no row reaches add next to nothing.
import t, { type Test } from 'tap'
import { serve } from '../support/api.js'
import { createOrm } from '../support/database.js'
import { chain, type ChainShape, typeAt } from './chain.js'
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

  const bytes: Record<string, number> = {}
  let running = ''
  orm.config.getLogger().logQuery = ({ query: text = '' }) => {
    if (running) bytes[running] = (bytes[running] ?? 0) + text.length
  }
  async function measured<T>(name: string, work: () => Promise<T>): Promise<T> {
    running = name
    return work().finally(() => (running = ''))
  }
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
    // Three times the tables would be nine times the text if it grew with their square.
    const allowed = (name: string) => (name.startsWith('lone') ? 1.1 : 4.5)
    // These two take a statement for each table, and one that is about a follower covers the tables above it.
    const perTable = shape.hasTrash ? ['export', 'repair'] : []
    const tooLarge = Object.entries(large)
      .filter(([name]) => !perTable.includes(name))
      .filter(([name, bytes]) => bytes > allowed(name) * small[name]!)
      .map(([name, bytes]) => `${name}: from ${small[name]} to ${bytes} bytes`)
    t.strictSame(tooLarge, [])
  })
}
