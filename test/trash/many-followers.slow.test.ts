// An export, a preview, a repair and the `changed` hook ask about all the tables without a trash at once.
import t, { type Test } from 'tap'
import { serve } from '../support/api.js'
import { createOrm } from '../support/database.js'
import { chain, type ChainShape, typeAt } from './chain.js'
import { meter, outgrown } from './sql-bytes.js'
import { OPEN, query, toMany, toOne } from './support.js'

const [SMALL, LARGE] = [16, 48]
const first = typeAt(0)
/** From this table on, row 1 also lies below row 2 of the first. */
const SHARED = 8

async function world(t: Test, shape: ChainShape) {
  const state = { viewTrash: true, heard: [] as string[] }
  const policy = { ...OPEN, export: true, viewTrash: () => state.viewTrash }
  const { entities, resources, rowsSql } = chain({
    ...shape,
    hasTrash: (place) => place === 0,
    optionsAt: (place) => (place === 0 ? { policy } : shape.optionsAt?.(place)) ?? {},
  })
  const orm = await createOrm(t, entities)
  await query(orm, `${rowsSql(1)}; ${rowsSql(2)}`)
  await query(orm, `update ${typeAt(SHARED)} set up${SHARED - 1}_id = 2 where id = 1`)
  const changed = ({ action, type, ids }) =>
    void state.heard.push(...ids.map((id) => `${action} ${type} ${id}`))
  const { api } = await serve(t, orm, { resources, hooks: { changed } })
  const types = resources.map((_, place) => typeAt(place))

  async function heardOf(id: string, action: string) {
    state.heard = []
    await api.action(first, id, action)
    return state.heard.sort()
  }
  async function exported(size = 100) {
    const all: any[] = []
    for (let after: string | null | undefined = ''; after != null;) {
      const page = `page[size]=${size}${after && `&page[after]=${after}`}`
      const { data, links } = (await api.get(`/${first}/1/-actions/export?${page}`)).document
      all.push(...(data as any[]))
      after = links?.next && new URL(String(links.next)).searchParams.get('page[after]')
    }
    return all
  }
  /** Each of these reads searches above its own row. */
  async function readOneByOne() {
    const all: unknown[] = []
    for (const type of types) all.push((await api.get(`/${type}/1`)).document.data)
    return all.filter(Boolean)
  }
  return { orm, api, state, types, heardOf, exported, readOneByOne }
}

const events = (action: string, types: string[], id: number) =>
  types.map((type) => `${action} ${type} ${id}`)

async function bytesOfSql(t: Test, shape: ChainShape) {
  const { orm, state, types, heardOf, exported } = await world(t, shape)
  const { bytes, measured } = meter(orm)
  // A cycle leads from the last table back to the second.
  const shared = types.slice(shape.cyclic ? 1 : SHARED)
  const below = (action: string) => [...events(action, types, 2), ...events(action, shared, 1)]

  t.equal((await measured('export', exported)).length, types.length)
  t.strictSame(await measured('trash', () => heardOf('2', 'trash')), below('hidden').sort())
  t.equal((await measured('export with the trash', exported)).length, types.length)
  state.viewTrash = false
  const few = await measured('export without the trash', exported)
  t.equal(few.length, types.length - shared.length)
  t.strictSame(await measured('export in small pages', () => exported(SHARED + 1)), few)
  state.viewTrash = true
  t.strictSame(await measured('restore', () => heardOf('2', 'restore')), below('restored').sort())

  await query(orm, `insert into ${first} (id) values (3)`)
  t.strictSame(await measured('lone trash', () => heardOf('3', 'trash')), [`hidden ${first} 3`])
  t.equal((await measured('erasure', () => heardOf('1', 'force-delete'))).length, types.length)
  return bytes
}

for (const cyclic of [false, true]) {
  t.test(`the SQL grows in line with the keys${cyclic ? ', in a cycle' : ''}`, async (t) => {
    const small = await bytesOfSql(t, { tables: SMALL, cyclic })
    const large = await bytesOfSql(t, { tables: LARGE, cyclic })
    t.strictSame(outgrown(small, large), [])
  })
}

/** In each follower, row 2 refers to row 1 of the first table by two keys and a link. */
async function referringWorld(t: Test, tables: number) {
  // For a caller who sees the whole trash, there is nothing to search for.
  const policy = { ...OPEN, anonymize: true, viewTrash: () => false }
  const { entities, resources, rowsSql } = chain({
    tables,
    hasTrash: (place) => place === 0,
    propertiesAt: (place, entityAt) =>
      place === 0
        ? {
            name: { type: 'text', nullable: true },
            ...Object.fromEntries(
              Array.from({ length: tables - 1 }, (_, index) => [
                `owned${index + 1}`,
                toMany(() => entityAt(index + 1), 'owner'),
              ]),
            ),
          }
        : {
            editor: toOne(() => entityAt(0), { deleteRule: 'set null' }),
            owner: toOne(() => entityAt(0), { deleteRule: 'no action' }),
            fans: { kind: 'm:n', entity: () => entityAt(0) },
          },
    optionsAt: (place) => (place === 0 ? { policy, anonymize: { name: null } } : {}),
  })
  const followers = resources.map((_, place) => typeAt(place)).slice(1)
  Object.assign(resources[0]!.softDelete!, {
    restrict: followers.map((_, index) => `owned${index + 1}`),
  })
  const orm = await createOrm(t, entities)
  const references = followers.map(
    (type) => `update ${type} set editor_id = 1, owner_id = 1 where id = 2;
      insert into ${type}_fans values (2, 1)`,
  )
  await query(orm, [rowsSql(1), rowsSql(2), ...references].join(';'))
  const { api } = await serve(t, orm, { resources })
  const preview = async () =>
    (await api.get(`/${first}/1/-actions/preview-delete`)).document.meta as any
  return { orm, api, followers, preview }
}

async function bytesOfPreviews(t: Test, tables: number) {
  const { orm, api, followers, preview } = await referringWorld(t, tables)
  const { bytes, measured } = meter(orm)
  const namedIn = (blockers) => blockers.flatMap(({ ids }) => ids)
  const each = followers.map(() => '2')

  const seen = await measured('delete', preview)
  t.strictSame([namedIn(seen.blockedBy), namedIn(seen.trashBlockedBy)], [each, each])
  t.equal(seen.forceDeleteEffects.length, 2 * followers.length)
  const dryRun = () => api.action(first, '1', 'anonymize', { dryRun: true })
  const { kept } = (await measured('anonymize', dryRun)).document.meta as any
  t.strictSame(Object.keys(kept).sort(), followers.toSorted())

  await api.action(first, '2', 'trash')
  const unseen = await preview()
  t.strictSame(
    [unseen.blockedBy.length, namedIn(unseen.blockedBy), unseen.forceDeleteEffects],
    [followers.length, [], undefined],
    'hidden rows block, but are neither named nor counted',
  )
  return bytes
}

t.test('so does that of a preview, however many followers refer to the row', async (t) => {
  const small = await bytesOfPreviews(t, SMALL)
  t.strictSame(outgrown(small, await bytesOfPreviews(t, LARGE)), [])
})

t.test('the shared search finds what a search from each row finds', async (t) => {
  const [holder, other, member] = [SHARED - 2, SHARED - 1, SHARED]
  const relationships = { [`down${member}`]: { type: typeAt(member), linkage: true } }
  const { orm, state, types, heardOf, exported, readOneByOne } = await world(t, {
    tables: 16,
    optionsAt: (place) => (place === holder ? { relationships } : {}),
  })
  t.strictSame(await exported(), await readOneByOne())
  await heardOf('2', 'trash')
  const withHidden = await exported(3)
  t.strictSame(withHidden.slice(0, SHARED), await readOneByOne())
  const linked = ({ relationships }) =>
    Object.values<any>(relationships).flatMap(({ data }) => data?.type ?? [])
  t.strictSame(
    withHidden.slice(SHARED).flatMap(linked),
    [5, 6, 6, 7, 7].map(typeAt),
    'a hidden row is in no linkage',
  )
  state.viewTrash = false
  t.strictSame(await exported(3), await readOneByOne(), 'nor shown without the trash')

  await query(
    orm,
    `insert into ${typeAt(member)} (id, up${holder}_id, up${other}_id)
    select id, 1, 2 from generate_series(3, 1200) id`,
  )
  t.strictSame(await exported(), await readOneByOne(), 'however many hidden members there are')

  state.viewTrash = true
  await heardOf('1', 'trash')
  t.strictSame(
    await heardOf('2', 'restore'),
    events('restored', types, 2).sort(),
    'what the other row hides has not come back',
  )
  t.equal((await heardOf('1', 'restore')).length, types.length + 1198)
})

t.test('a hidden row that is linked after the shared search is in no linkage', async (t) => {
  const [holder, other, member] = [SHARED - 2, SHARED - 1, SHARED]
  const name = `down${member}`
  let meanwhile = async (): Promise<unknown> => undefined
  // This is asked between the search and the read.
  const visible = async () => (await meanwhile(), true)
  const relationships = { [name]: { type: typeAt(member), linkage: true, visible } }
  const { orm, heardOf, exported } = await world(t, {
    tables: 16,
    optionsAt: (place) => (place === holder ? { relationships } : {}),
  })
  await heardOf('2', 'trash')
  meanwhile = () =>
    query(orm, `insert into ${typeAt(member)} (id, up${holder}_id, up${other}_id) values (3, 1, 2)`)
  const shown = (await exported()).find(({ type }) => type === typeAt(holder))
  t.strictSame(shown.relationships[name].data, [])
})

t.test('a repair restarts the retention of a row above followers', async (t) => {
  const { entities, resources, rowsSql } = chain({
    tables: 5,
    hasTrash: (place) => place % 4 === 0,
  })
  const orm = await createOrm(t, entities)
  await query(orm, `${rowsSql(1)}; ${rowsSql(2, 4)}; update ${first} set deleted_at = '2020-01-01'`)
  const service = (await serve(t, orm, { resources })).app.jsonapi.service()
  t.equal((await service.repair({ signal: AbortSignal.abort() })).postponed, undefined)
  const { postponed, hidden } = await service.repair()
  t.strictSame(hidden, { [typeAt(4)]: 1 })
  t.strictSame(
    postponed?.map(({ type, id }) => `${type} ${id}`),
    [`${first} 1`],
    'row 2 has no live row below it',
  )
})
