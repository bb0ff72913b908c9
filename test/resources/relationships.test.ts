import assert from 'node:assert/strict'
import { EntitySchema } from '@mikro-orm/core'
import { defineResource } from 'fastify-jsonapi-softdelete'
import { assertCreated, assertError } from 'fastify-jsonapi-softdelete/testing'
import t from 'tap'
import { serve } from '../support/api.js'
import { createOrm } from '../support/database.js'
import { column, dataOf, identifiers, KEY, OPEN, query } from './support.js'

const entity = (name: string, properties: object, more: object = {}): any =>
  new EntitySchema<any>({ name, properties: { id: KEY, ...properties } as any, ...more })
const toOne = (target: () => any, more: object = {}) => ({
  kind: 'm:1',
  entity: target,
  nullable: true,
  ...more,
})

const Team: any = entity('Team', {
  players: { kind: '1:m', entity: () => Player, mappedBy: 'team' },
  fans: { kind: '1:m', entity: () => Player, mappedBy: 'favourite' },
  veterans: { kind: '1:m', entity: () => Player, mappedBy: 'formerTeam' },
  contracts: { kind: '1:m', entity: () => Contract, mappedBy: 'team' },
  captain: {
    kind: '1:1',
    entity: () => Player,
    inversedBy: 'captainOf',
    owner: true,
    nullable: true,
  },
  sponsors: { kind: 'm:n', entity: () => Sponsor, inversedBy: 'teams', owner: true },
  lineup: { kind: 'm:n', entity: () => Player, owner: true, fixedOrder: true },
  scouted: { kind: 'm:n', entity: () => Player, owner: true, pivotEntity: () => Report },
})
const Player: any = entity('Player', {
  retired: { type: 'boolean', default: false },
  team: toOne(() => Team, { inversedBy: 'players' }),
  favourite: toOne(() => Team, { inversedBy: 'fans', ref: true }),
  formerTeam: toOne(() => Team, { inversedBy: 'veterans', mapToPk: true }),
  captainOf: { kind: '1:1', entity: () => Team, mappedBy: 'captain', nullable: true },
  friends: { kind: 'm:n', entity: () => Player, owner: true },
  agentId: { type: 'integer', nullable: true },
  sponsorIds: { type: 'string[]', nullable: true },
})
const Sponsor: any = entity('Sponsor', {
  teams: { kind: 'm:n', entity: () => Team, mappedBy: 'sponsors' },
})
const Contract: any = entity('Contract', {
  team: toOne(() => Team, { inversedBy: 'contracts', nullable: false }),
})
const Report = new EntitySchema<any>({
  name: 'Report',
  properties: {
    team: { kind: 'm:1', entity: () => Team, primary: true },
    player: { kind: 'm:1', entity: () => Player, primary: true },
    verdict: { type: 'string', onCreate: () => 'unseen' },
  },
})
const Note = entity('Note', {
  subjectType: { type: 'string', nullable: true },
  subjectId: { type: 'string', nullable: true },
  team: toOne(() => Team),
  player: toOne(() => Player),
  teams: { kind: 'm:n', entity: () => Team, owner: true },
  players: { kind: 'm:n', entity: () => Player, owner: true },
})

const link = (type: string | string[], more: object = {}) => ({ type, writable: true, ...more })
const either = ['teams', 'players']
const resources = (hydrate: boolean) => [
  defineResource<any, never, string>({
    type: 'teams',
    entity: Team,
    policy: OPEN,
    hydrate,
    relationships: {
      players: link('players'),
      fans: link('players'),
      veterans: link('players'),
      contracts: link('contracts'),
      captain: link('players'),
      sponsors: link('sponsors'),
      lineup: link('players'),
      scouted: link('players'),
      notes: link('notes', { inverse: 'subject' }),
      mentions: link('notes', { inverse: 'about' }),
    },
  }),
  defineResource<any, never, string>({
    type: 'players',
    entity: Player,
    policy: OPEN,
    hydrate,
    scope: () => ({ retired: false }),
    relationships: {
      team: link('teams'),
      favourite: link('teams'),
      formerTeam: link('teams'),
      captainOf: link('teams'),
      friends: link('players'),
      agent: link('sponsors', { property: 'agentId' }),
      backers: link('sponsors', { property: 'sponsorIds' }),
    },
  }),
  defineResource<any, never, string>({
    type: 'sponsors',
    entity: Sponsor,
    policy: OPEN,
    hydrate,
    relationships: { teams: link('teams') },
  }),
  defineResource<any, never, string>({
    type: 'contracts',
    entity: Contract,
    policy: OPEN,
    hydrate,
    relationships: { team: link('teams') },
  }),
  defineResource<any, never, string>({
    type: 'notes',
    entity: Note,
    policy: OPEN,
    hydrate,
    relationships: {
      subject: link(either, { property: 'subjectId', typeProperty: 'subjectType' }),
      about: link(either, { property: { teams: 'team', players: 'player' } }),
      tagged: link(either, { property: { teams: 'teams', players: 'players' } }),
    },
  }),
]

const orm = await createOrm(t, [Team, Player, Sponsor, Contract, Report, Note])
const { api } = await serve(t, orm, { resources: resources(false) })
const { api: hydrated } = await serve(t, orm, { resources: resources(true) })

const make = async (type: string, relationships = {}) => ({
  type,
  id: dataOf(await api.create(type, { relationships })).id as string,
})
const urlOf = ({ type, id }: { type: string; id: string }, name: string) =>
  `/${type}/${id}/relationships/${name}`

/** The linkage, which plain rows, entities and the related URL must agree on. */
async function linkage(owner: { type: string; id: string }, name: string) {
  const data = dataOf(await api.get(urlOf(owner, name)))
  assert.deepEqual(
    dataOf(await hydrated.get(`/${owner.type}/${owner.id}`)).relationships[name].data,
    data,
  )
  assert.deepEqual(
    [dataOf(await api.get(`/${owner.type}/${owner.id}/${name}`)) ?? []]
      .flat()
      .map(({ id }) => id)
      .sort(),
    [data ?? []]
      .flat()
      .map(({ id }) => id)
      .sort(),
  )
  return data
}

const TO_ONE = [
  ['many-to-one', 'players', 'team', 'teams', 'teams'],
  ['a Ref', 'players', 'favourite', 'teams', 'teams'],
  ['mapToPk', 'players', 'formerTeam', 'teams', 'teams'],
  ['an id column', 'players', 'agent', 'sponsors', 'sponsors'],
  ['the owning side of a one-to-one', 'teams', 'captain', 'players', 'players'],
  ['the inverse side of a one-to-one', 'players', 'captainOf', 'teams', 'teams'],
  ['polymorphic by a type column', 'notes', 'subject', 'teams', 'players'],
  ['polymorphic by a relation for each type', 'notes', 'about', 'teams', 'players'],
] as const

for (const [kind, type, name, firstType, secondType] of TO_ONE) {
  t.test(`to-one: ${kind}`, async (t) => {
    const [first, second] = [await make(firstType), await make(secondType)]
    const owner = {
      type,
      id: assertCreated(t, await api.create(type, { relationships: { [name]: first } }), {
        type,
        relationships: { [name]: first },
      }),
    }
    for (const [client, data] of [
      [api, second],
      [api, second],
      [hydrated, first],
      [hydrated, null],
      [api, null],
    ] as const) {
      t.equal((await client.patch(urlOf(owner, name), { data })).statusCode, 204)
      t.strictSame(await linkage(owner, name), data)
    }
    t.strictSame(
      dataOf(await api.update(type, owner.id, { relationships: { [name]: second } })).relationships[
        name
      ].data,
      second,
    )
    assertError(
      t,
      await api.patch(urlOf(owner, name), { data: { type: firstType, id: '99999' } }),
      { status: 404, pointer: '/data' },
    )
    assertError(t, await api.patch(urlOf(owner, name), { data: { type: 'contracts', id: '1' } }), {
      status: 409,
      pointer: '/data/type',
    })
    t.strictSame(await linkage(owner, name), second)
  })
}

const TO_MANY = [
  ['one-to-many', 'teams', 'players', 'players', 'players'],
  ['one-to-many over a Ref', 'teams', 'fans', 'players', 'players'],
  ['one-to-many over mapToPk', 'teams', 'veterans', 'players', 'players'],
  ['the owning side of a many-to-many', 'teams', 'sponsors', 'sponsors', 'sponsors'],
  ['the inverse side of a many-to-many', 'sponsors', 'teams', 'teams', 'teams'],
  ['many-to-many with itself', 'players', 'friends', 'players', 'players'],
  ['an ordered many-to-many', 'teams', 'lineup', 'players', 'players'],
  ['a pivot entity', 'teams', 'scouted', 'players', 'players'],
  ['a column of ids', 'players', 'backers', 'sponsors', 'sponsors'],
  ['polymorphic', 'notes', 'tagged', 'teams', 'players'],
  ['the inverse of a type column', 'teams', 'notes', 'notes', 'notes'],
  ['the inverse of a relation for each type', 'teams', 'mentions', 'notes', 'notes'],
] as const

for (const [kind, type, name, firstType, secondType] of TO_MANY) {
  t.test(`to-many: ${kind}`, async (t) => {
    const [a, b, c] = [await make(firstType), await make(firstType), await make(secondType)]
    const owner = {
      type,
      id: assertCreated(t, await api.create(type, { relationships: { [name]: [a] } }), {
        type,
        relationships: { [name]: [a] },
      }),
    }
    const steps = [
      ['POST', [a, b, b], [a, b]],
      ['POST', [b], [a, b]],
      ['PATCH', [b, c], [b, c]],
      ['DELETE', [a, b], [c]],
      ['DELETE', [b], [c]],
      ['PATCH', [], []],
    ] as const
    for (const [index, [method, data, members]] of steps.entries()) {
      t.equal(
        (await (index % 2 ? api : hydrated).request(method, urlOf(owner, name), { body: { data } }))
          .statusCode,
        204,
      )
      t.strictSame(await linkage(owner, name), members)
    }
    assertError(
      t,
      await api.post(urlOf(owner, name), { data: [a, { type: secondType, id: '99999' }] }),
      { status: 404, pointer: '/data/1' },
    )
    t.strictSame(await linkage(owner, name), [])
  })
}

t.test('an ordered many-to-many keeps the order that it is given', async (t) => {
  const [a, b, c, d] = [
    await make('players'),
    await make('players'),
    await make('players'),
    await make('players'),
  ]
  const team = await make('teams', { lineup: [c, a] })
  t.strictSame(await linkage(team, 'lineup'), [c, a])
  await api.patch(urlOf(team, 'lineup'), { data: [b, a, c] })
  await api.post(urlOf(team, 'lineup'), { data: [d, a] })
  t.strictSame(await linkage(team, 'lineup'), [b, a, c, d])
})

t.test(
  'a pivot entity gets its defaults, and keeps its values through a replacement',
  async (t) => {
    const [a, b] = [await make('players'), await make('players')]
    const team = await make('teams', { scouted: [a] })
    await query(orm, `update report set verdict = 'good' where team_id = ?`, [team.id])
    await api.patch(urlOf(team, 'scouted'), { data: [b, a] })
    t.strictSame(
      await column(orm, 'select verdict from report where team_id = ? order by player_id', [
        team.id,
      ]),
      ['good', 'unseen'],
    )
  },
)

t.test('a replacement leaves the links to hidden members alone', async (t) => {
  const [hidden, other] = [await make('players'), await make('players')]
  const names = ['players', 'lineup', 'scouted']
  const team = await make('teams', Object.fromEntries(names.map((name) => [name, [hidden, other]])))
  await query(orm, 'update player set retired = true where id = ?', [hidden.id])
  for (const name of names) await api.patch(urlOf(team, name), { data: [] })
  await query(orm, 'update player set retired = false where id = ?', [hidden.id])
  for (const name of names) t.strictSame(await linkage(team, name), [hidden])
})

t.test('a one-to-one has one partner', async (t) => {
  const [ann, bob] = [await make('players'), await make('players')]
  const [red, blue] = [await make('teams', { captain: ann }), await make('teams')]
  assertError(t, await api.patch(urlOf(blue, 'captain'), { data: ann }), {
    status: 422,
    code: 'value-taken',
    pointer: '/data',
  })
  assertError(t, await api.update('teams', blue.id, { relationships: { captain: ann } }), {
    status: 422,
    pointer: '/data/relationships/captain',
  })
  await api.patch(urlOf(bob, 'captainOf'), { data: red })
  t.strictSame(
    [await linkage(red, 'captain'), await linkage(ann, 'captainOf')],
    [bob, null],
    'the side that holds no key takes over',
  )
})

t.test('a required to-one cannot be emptied from either side, but can be moved', async (t) => {
  const [red, blue] = [await make('teams'), await make('teams')]
  assertError(t, await api.create('contracts', {}), {
    status: 422,
    code: 'value-required',
    pointer: '/data/relationships/team',
  })
  const contract = await make('contracts', { team: red })
  assertError(t, await api.patch(urlOf(contract, 'team'), { data: null }), {
    status: 422,
    code: 'value-required',
    pointer: '/data',
  })
  assertError(t, await api.delete(urlOf(red, 'contracts'), { data: [contract] }), { status: 403 })
  await api.post(urlOf(blue, 'contracts'), { data: [contract] })
  t.strictSame([await linkage(red, 'contracts'), await linkage(contract, 'team')], [[], blue])
})

t.test('concurrent attaches of one member all succeed, and add it once', async (t) => {
  for (const [name, type, table] of [
    ['sponsors', 'sponsors', 'team_sponsors'],
    ['lineup', 'players', 'team_lineup'],
    ['scouted', 'players', 'report'],
  ] as const) {
    const [team, member] = [await make('teams'), await make(type)]
    const responses = await Promise.all(
      [1, 2, 3, 4].map(() => api.post(urlOf(team, name), { data: identifiers(type, member.id) })),
    )
    t.strictSame(
      responses.map(({ statusCode }) => statusCode),
      [204, 204, 204, 204],
    )
    t.strictSame(
      await column(orm, `select count(*)::int from ${table} where team_id = ?`, [team.id]),
      [1],
    )
  }
})
