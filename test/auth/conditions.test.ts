// The plugin writes the SQL for scopes and ORM filters itself. A condition must pick what em.find picks.
import { inspect } from 'node:util'
import { raw, Utils } from '@mikro-orm/core'
import fc from 'fast-check'
import { defineResource } from 'fastify-jsonapi-softdelete'
import { assertError } from 'fastify-jsonapi-softdelete/testing'
import t from 'tap'
import { serve } from '../support/api.js'
import { createOrm } from '../support/database.js'
import { Doc, entities, ROWS, Team } from './conditions-model.js'

/** A function, because MikroORM changes the condition that it is given, and uses a raw fragment up. */
type Make = () => any

const orm = await createOrm(t, entities)
await orm.em.fork().execute(ROWS)

let scope: Make = () => true
let filter: Make | undefined
const docs = defineResource({
  type: 'docs',
  entity: Doc,
  policy: { read: true },
  scope: () => scope(),
})
const { api } = await serve(t, orm, {
  resources: [docs],
  em() {
    const em = orm.em.fork()
    // Only the outermost entity's filter is under test, so it is not on Doc's relations to itself.
    if (filter)
      (em as any).addFilter(
        ...(Utils.getORMVersion().startsWith('6.')
          ? ['tried', filter, [Doc.meta.className]]
          : [{ name: 'tried', cond: filter, entity: [Doc] }]),
      )
    return em
  },
})

async function served(asScope: Make, asFilter?: Make): Promise<number[] | string> {
  ;[scope, filter] = [asScope, asFilter]
  const { document, body } = await api.get('/docs')
  return (document.data as { id: string }[] | undefined)?.map(({ id }) => Number(id)) ?? body
}

async function found(make: Make): Promise<number[]> {
  const rows = await orm.em.fork().find(Doc, make())
  return [...new Set(rows.map((row: any) => row.id as number))].sort()
}

const show = (make: Make): string =>
  inspect(make(), { depth: 8, breakLength: Infinity, compact: true }).slice(0, 200)
const team = (id: number): unknown => orm.em.fork().getReference(Team, id as never)
const copies = (conditions: object[]): Make[] =>
  conditions.map((each) => () => structuredClone(each))

const onColumns = [
  { id: 2 },
  { id: [1, 4] },
  { id: [] },
  { title: 'Alpha' },
  { title: "it's 100% $1?" },
  { title: null },
  { title: undefined },
  { title: { $ne: 'Alpha' } },
  { title: { $ne: null } },
  { title: { $eq: null } },
  { title: { $exists: true } },
  { title: { $exists: false } },
  { title: { $like: 'A%' } },
  { title: { $ilike: 'B%' } },
  { title: { $re: '^[a-z]+$' } },
  { title: /^Al/ },
  { score: { $gt: 1, $lte: 2 } },
  { score: { $gte: 1.5 } },
  { score: { $lt: 2 ** 40 } },
  { score: { $gt: null } },
  { score: { $in: [1, 3] } },
  { score: { $in: [] } },
  { score: { $in: [1, null] } },
  { score: { $nin: [1] } },
  { score: { $nin: [] } },
  { open: true },
  { open: false },
  { seenAt: { $gt: new Date('2020-06-01Z') } },
  { seenAt: [new Date('2021-01-01Z')] },
  { data: null },
  { data: { level: 1 } },
  { data: { level: { $gt: 1 } } },
  { data: { by: { name: 'ann' } } },
  { words: { $contains: ['b'] } },
  { words: { $overlap: ['a', 'c'] } },
  { code: 'abc' },
  { code: { $in: ['abc', 'xyz'] } },
  { code: { $in: ['abc', null] } },
  { shout: 'hey' },
  { double: { $gt: 2 } },
  { place: { city: 'Oslo' } },
]

const onRelations = [
  { team: 1 },
  { team: null },
  { team: [1, 2] },
  { team: { $ne: 1 } },
  { team: { $ne: null } },
  { team: { id: 2 } },
  { team: { id: { $in: [1] } } },
  { team: { name: 'red' } },
  { team: { name: null } },
  { team: { name: { $ne: 'red' } } },
  { team: { name: { $nin: ['red'] } } },
  { team: { $or: [{ name: 'red' }, { name: null }] } },
  { team: { members: { person: 7 } } },
  { team: { members: { role: 'owner' } } },
  { team: { members: { person: 7, role: 'owner' } } },
  { team: { members: { role: null } } },
  { labels: 1 },
  { labels: [1, 3] },
  { labels: null },
  { labels: { name: 'secret' } },
  { labels: { name: 'public' } },
  { labels: { name: null } },
  { labels: { name: { $ne: 'secret' } } },
  { cover: 1 },
  { cover: null },
  { cover: { $ne: null } },
  { cover: { colour: 'green' } },
  { cover: { colour: null } },
]

const onCollections = [
  { labels: { $some: { name: 'secret' } } },
  { labels: { $none: { name: 'secret' } } },
  { labels: { $every: { name: 'public' } } },
  { labels: { $some: {} } },
  { labels: { $none: {} } },
  { team: { members: { $some: { person: 7, role: 'owner' } } } },
]

const onItself = [
  { parent: { title: 'Alpha' } },
  { parent: { parent: { score: 1 } } },
  { parent: { title: null } },
  { children: { score: 2 } },
  { children: null },
]

const combined = [
  {},
  { $and: [] },
  { $or: [{}, { score: 1 }] },
  { $or: [{}] },
  { $and: [{}, { score: 1 }] },
  { $or: [{ score: 1 }, { open: false }], title: { $ne: 'beta' } },
  {
    $not: {
      $or: [{ labels: { name: 'public' } }, { $not: { labels: { name: { $ne: 'secret' } } } }],
    },
  },
  // One member must be both, which is true of the blue team only.
  { $and: [{ team: { members: { person: 7 } } }, { team: { members: { role: 'owner' } } }] },
  { $and: [{ labels: { name: 'secret' } }, { labels: { name: 'public' } }] },
  { $or: [{ labels: { name: 'secret' } }, { labels: { name: 'public' } }] },
]

const withObjects: Make[] = [
  () => ({ team: team(1) }),
  () => ({ team: { $in: [team(1), team(3)] } }),
  () => ({ [raw((alias) => `lower(${alias}.title)`)]: 'alpha' }),
  () => ({ [raw((alias) => `length(${alias}.title)`)]: { $gt: 4 }, team: { name: 'red' } }),
  () => ({ team: { [raw((alias) => `upper(${alias}.name)`)]: 'RED' } }),
  () => ({ score: raw('1 + ?', [1]) }),
  () => ({ $not: { [raw((alias) => `lower(${alias}.title)`)]: 'alpha' } }),
]

const negated = [...onColumns, ...onRelations, ...onCollections].map((each) => ({ $not: each }))
const everywhere = [
  ...copies([...onColumns, ...onRelations, ...onCollections, ...combined, ...negated]),
  ...withObjects,
]

t.test('a scope picks the rows that em.find picks', async (t) => {
  const ownForms = copies([
    ...onItself,
    ...onItself.map((each) => ({ $not: each })),
    [1, 2],
    [{ score: 1 }, { open: false }],
  ])
  for (const make of [...everywhere, ...ownForms, () => 3])
    t.strictSame(await served(make), await found(make), show(make))
})

t.test('so does an ORM filter', async (t) => {
  for (const make of everywhere)
    t.strictSame(await served(() => true, make), await found(make), show(make))
})

t.test('so do random combinations', async (t) => {
  const { condition } = fc.letrec((again) => ({
    condition: fc.oneof(
      { maxDepth: 3 },
      fc.constantFrom<object>(...onRelations, ...onItself, ...onColumns.slice(0, 24)),
      fc.record(
        { $and: fc.array(again('condition'), { minLength: 2, maxLength: 3 }) },
        { noNullPrototype: true },
      ),
      fc.record(
        { $or: fc.array(again('condition'), { minLength: 2, maxLength: 3 }) },
        { noNullPrototype: true },
      ),
      fc.record({ $not: again('condition') }, { noNullPrototype: true }),
    ),
  }))
  for (const where of fc.sample(condition, { seed: 4, numRuns: 100 })) {
    const make = (): object => structuredClone(where) as object
    t.strictSame(
      await served(make),
      await found(make),
      inspect(where, { depth: 20, breakLength: Infinity, compact: true }),
    )
  }
})

t.test('$size counts the members', async (t) => {
  t.strictSame(await served(() => ({ labels: { $size: 0 } })), [4, 6])
  t.strictSame(await served(() => ({ labels: { $size: { $gte: 2 } } })), [1])
})

t.test('where em.find would match every row by accident, a scope matches none', async (t) => {
  t.strictSame(await served(() => ({ $or: [] })), [])
  t.strictSame(await served(() => false), [])
  for (const answer of [undefined, null, { $and: [undefined] }, { typo: 1 }]) {
    scope = () => answer
    assertError(t, await api.get('/docs'), { status: 500 })
  }
})
