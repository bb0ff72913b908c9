// Random graphs in which about half of the tables have no trash, and whose keys are of several types. Reads,
// previews, exports and erasures are compared with the model.
import assert from 'node:assert/strict'
import type { EntitySchema } from '@mikro-orm/core'
import fc from 'fast-check'
import { softDeletable } from 'fastify-jsonapi-softdelete'
import t from 'tap'
import { serve } from '../support/api.js'
import { createOrm } from '../support/database.js'
import { entity, OPEN, open, query, toOne } from '../trash/support.js'
import { Model, type ModelRow } from './trash-model-rule.js'
import { identifier, runs } from './trash-model-world.js'

const TABLES = 15
const ROWS = [1, 2, 3]
const STEPS = 10
const KEYS = [
  { type: 'integer', id: (row: number) => String(row) },
  { type: 'text', id: (row: number) => `row-${row}` },
  { type: 'uuid', id: (row: number) => `00000000-0000-4000-8000-00000000000${row}` },
]

type Below = (limit: number) => number

function randomNumbers(seed: number): Below {
  const numbers = fc.sample(fc.noBias(fc.nat(720_719)), { seed, numRuns: 1000 })
  return (limit) => numbers.pop()! % limit
}

/** Each table has keys to some just before it, which makes many paths, and a few have one that closes a cycle. */
function randomTables(below: Below) {
  return Array.from({ length: TABLES }, (_, place) => {
    const earlier = Array.from({ length: place === 0 ? 0 : 1 + below(3) }, () =>
      Math.max(0, place - 1 - below(3)),
    )
    const later = place > 0 && below(5) === 0 ? [Math.min(TABLES - 1, place + below(4))] : []
    return {
      type: `part${place}s`,
      key: KEYS[below(KEYS.length)]!,
      hasTrash: place === 0 || below(5) < 2,
      parents: [...earlier, ...later],
    }
  })
}

type Tables = ReturnType<typeof randomTables>

function define(tables: Tables) {
  const entities: EntitySchema<any>[] = tables.map(({ key, parents }, place) =>
    entity(`Part${place}`, {
      id: { type: key.type, primary: true },
      ...Object.fromEntries(
        parents.map((parent, link) => [
          `up${link}`,
          toOne(() => entities[parent], { deleteRule: 'cascade' }),
        ]),
      ),
    }),
  )
  const resources = tables.map(({ hasTrash, parents }, place) => {
    if (!hasTrash) return open(entities[place]!, { policy: { read: true } })
    softDeletable(entities[place]!, { parents: parents.map((_, link) => `up${link}`) })
    return open(entities[place]!, {
      softDelete: { cascade: 'deleteRule' },
      policy: { ...OPEN, export: true },
    })
  })
  return { entities, resources }
}

function randomRows(tables: Tables, below: Below): { rows: ModelRow[]; sql: string } {
  const rows: ModelRow[] = []
  const [inserts, links]: [string[], string[]] = [[], []]
  for (const { type, key, parents } of tables) {
    for (const id of ROWS.map(key.id)) {
      const row: ModelRow = { name: `${type}/${id}`, parents: {}, trashed: false, banned: false }
      rows.push(row)
      inserts.push(`insert into ${type} (id) values ('${id}')`)
      for (const [link, place] of parents.entries()) {
        const [parent, number] = [tables[place]!, ROWS[below(ROWS.length + 1)]]
        if (!number) continue
        row.parents[link] = `${parent.type}/${parent.key.id(number)}`
        links.push(
          `update ${type} set up${link}_id = '${parent.key.id(number)}' where id = '${id}'`,
        )
      }
    }
  }
  return {
    rows,
    sql: [`truncate ${tables.map(({ type }) => type).join()}`, ...inserts, ...links].join(';'),
  }
}

const namesOf = (rows: readonly ModelRow[]) => rows.map(({ name }) => name).sort()
const namesIn = (data: any[]) => data.map(({ type, id }) => `${type}/${id}`)

function countsOf(rows: readonly ModelRow[]): Record<string, number> {
  const counts: Record<string, number> = {}
  for (const { type } of rows.map(({ name }) => identifier(name)))
    counts[type] = (counts[type] ?? 0) + 1
  return counts
}

const { seed: firstSeed, numRuns: sequences } = runs(2)
for (let graph = 0; graph < Number(process.env.TRASH_MODEL_GRAPHS ?? 2); graph++) {
  const seed = firstSeed + graph
  t.test(`every answer matches the model: random graph ${seed}`, async (t) => {
    const tables = randomTables(randomNumbers(seed))
    const { entities, resources } = define(tables)
    const orm = await createOrm(t, entities)
    const { api } = await serve(t, orm, { resources })
    const hasTrash = ({ name }: ModelRow) =>
      tables.some((each) => each.hasTrash && name.startsWith(`${each.type}/`))
    const done = new Set<string>()

    async function listed(): Promise<string[]> {
      const names: string[] = []
      for (const { type } of tables)
        names.push(...namesIn((await api.get(`/${type}`)).document.data as any[]))
      return names.sort()
    }

    async function exported(name: string): Promise<string[]> {
      const names: string[] = []
      for (let url: unknown = `/${name}/-actions/export?page[size]=20`; url;) {
        const { data, links } = (await api.get(url as string)).document
        names.push(...namesIn(data as any[]))
        url =
          links?.next &&
          `/${name}/${String(links.next).slice(String(links.next).indexOf('-actions'))}`
      }
      return names.sort()
    }

    for (let sequence = 0; sequence < sequences; sequence++) {
      const below = randomNumbers(seed * 1000 + sequence)
      const { rows, sql } = randomRows(tables, below)
      await query(orm, sql)
      const model = new Model(rows)
      const live = () => [...model.rows.values()].filter((row) => model.state(row) === 'live')
      for (let step = 1; step <= STEPS; step++) {
        const trashed = rows.filter((row) => row.trashed)
        const among = trashed.length > 0 && below(5) < 2 ? trashed : rows.filter(hasTrash)
        const row = among[below(among.length)]!
        const { type, id } = identifier(row.name)
        const where = `sequence ${sequence}, step ${step}, ${row.name}`
        const cascade = model.withDescendants(row)
        const before = live()
        const { meta } = (await api.get(`/${row.name}/-actions/preview-delete`)).document
        assert.deepEqual(meta?.forceDeleteCounts, countsOf(cascade), where)
        const hideable = cascade.filter((each) => hasTrash(each) && before.includes(each))
        assert.deepEqual(meta?.counts, countsOf(hideable), where)

        const action = step === STEPS ? 'force-delete' : row.trashed ? 'restore' : 'trash'
        let status = 200
        if (action === 'force-delete') {
          assert.deepEqual(await exported(row.name), namesOf(cascade), where)
          model.remove([row])
        } else if (action === 'trash') row.trashed = true
        else if (!model.restore([row])) status = 409
        const response = await api.post(`/${type}/-actions/${action}`, { data: [{ type, id }] })
        assert.equal(response.statusCode, status, `${where}: ${response.body}`)
        assert.deepEqual(await listed(), namesOf(live()), where)
        if (live().length !== before.length) done.add(action)
      }
    }
    t.ok(done.has('trash') && done.has('restore'), 'rows went and returned')
  })
}
