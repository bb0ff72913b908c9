// The tables that the model tests drive, and the random steps that they take.
import type { MikroORM } from '@mikro-orm/postgresql'
import fc from 'fast-check'
import type { FastifyInstance } from 'fastify'
import * as current from 'fastify-jsonapi-softdelete'
import type { TestClient, TestResponse } from 'fastify-jsonapi-softdelete/testing'
import { serve } from '../support/api.js'
import { createOrm, type HasTeardown } from '../support/database.js'
import { entity, impatientDatabase, OPEN, query, text, toMany, toOne } from '../trash/support.js'
import type { ModelRow, ModelState } from './trash-model-rule.js'

/** For each type, the types that each of its cascade relationships may point at. */
export type Graph = Record<string, Record<string, string[]>>

const notes = { subject: ['posts', 'comments'], author: ['users'] }
export const GRAPHS: Record<string, Graph> = {
  'diamonds, replies and polymorphic notes': {
    users: {},
    posts: { author: ['users'] },
    comments: { author: ['users'], post: ['posts'], parent: ['comments'] },
    notes,
  },
  'cycles among users, and through posts and comments': {
    users: { sponsor: ['users'] },
    posts: { author: ['users'], origin: ['comments'] },
    comments: { author: ['users'], post: ['posts'], parent: ['comments'] },
    notes,
  },
}

/**
 * Users, notes and twelve more types, whose keys the seed chooses. Most point at an earlier type, and some close a
 * cycle. That is more tables than a cascade takes on without first asking which of them its rows reach.
 */
function randomGraph(seed: number): Graph {
  const numbers = fc.sample(fc.noBias(fc.nat(839)), { seed, numRuns: 200 })
  const below = (limit: number): number => numbers.pop()! % limit
  const types = [
    'users',
    'posts',
    'comments',
    ...[...'abcdefghij'].map((letter) => `${letter}rows`),
  ]
  const graph: Graph = { users: {} }
  for (const [place, type] of types.entries()) {
    const earlier = place === 0 ? [] : ['first', 'second', 'third'].slice(0, 1 + below(3))
    graph[type] = Object.fromEntries(earlier.map((link) => [link, [types[below(place)]!]]))
    if (below(4) === 0) graph[type].parent = [types[place + below(types.length - place)]!]
  }
  return { ...graph, notes }
}

/** TRASH_MODEL_GRAPHS sets their number. */
export function randomGraphs(): Record<string, Graph> {
  const length = Number(process.env.TRASH_MODEL_GRAPHS ?? 1)
  const seeds = Array.from({ length }, (_, index) => runs(0).seed + index)
  return Object.fromEntries(seeds.map((seed) => [`random graph ${seed}`, randomGraph(seed)]))
}

/** The types whose trash column is a time. */
const retainedTypes = (graph: Graph) => Object.keys(graph).filter((type) => type !== 'notes')

export interface World {
  orm: MikroORM
  app: FastifyInstance
  api: TestClient
  graph: Graph
  entities: Record<string, ReturnType<typeof entity>>
}

/** `library` may be an earlier release, which knows no `moderation`. */
export function defineWorld(
  graph: Graph,
  { bannable, defineResource, softDeletable } = current,
  moderation: { ban?: object; policy?: object } = {},
) {
  const entities: World['entities'] = {}
  const childrenOf = (type: string) =>
    Object.entries(graph).flatMap(([child, links]) =>
      Object.keys(links)
        .filter((link) => links[link]!.includes(type))
        .map((link) => ({ child, link, name: `${child}By${link}` })),
    )
  for (const [type, links] of Object.entries(graph)) {
    const keys = Object.entries(links).flatMap(([link, [target]]) =>
      link === 'subject'
        ? [
            ['subjectType', text],
            ['subjectId', text],
          ]
        : [[link, toOne(() => entities[target!])]],
    )
    const inverses = childrenOf(type)
      .filter(({ link }) => link !== 'subject')
      .map(({ child, link, name }) => [name, toMany(() => entities[child], link)])
    entities[type] = entity(
      type.slice(0, -1).replace(/./, (letter) => letter.toUpperCase()),
      Object.fromEntries([...keys, ...inverses]),
    )
    softDeletable(entities[type], {
      boolean: type === 'notes',
      parents: Object.keys(links).map((link) => (link === 'subject' ? 'subjectId' : link)),
    })
  }
  bannable(entities.users!, moderation.ban)

  const resources = Object.entries(graph).map(([type, links]) =>
    defineResource<any, string, string>({
      type,
      entity: entities[type]!,
      id: { clientGenerated: true },
      relationships: Object.fromEntries([
        ...Object.entries(links).map(([link, types]) => [
          link,
          {
            type: types,
            writable: true,
            ...(link === 'subject' && { property: 'subjectId', typeProperty: 'subjectType' }),
          },
        ]),
        ...childrenOf(type).map(({ child, link, name }) => [name, { type: child, inverse: link }]),
      ]),
      softDelete: {
        cascade: childrenOf(type).map(({ name }) => name),
        ...(type === 'notes' ? { field: 'isDeleted' } : { field: 'deletedAt', retentionDays: 30 }),
      },
      policy: { ...OPEN, ...moderation.policy, ...(type === 'users' && { ban: true }) },
    } as any),
  )
  return { entities, resources }
}

export async function startWorld(t: HasTeardown, graph: Graph): Promise<World> {
  const { entities, resources } = defineWorld(graph)
  const orm = await createOrm(t, Object.values(entities), { clientUrl: await impatientDatabase(t) })
  const { app, api } = await serve(t, orm, { resources, auth: { users: 'users' } })
  return { orm, app, api, graph, entities }
}

export function identifier(name: string): { type: string; id: string } {
  const [type, id] = name.split('/')
  return { type: type!, id: id! }
}

/** Every stored row, from one snapshot. */
export async function storedRows({
  orm,
  graph,
}: World): Promise<(ModelRow & { state: ModelState })[]> {
  const rows = await query(
    orm,
    `${Object.keys(graph)
      .map((type) => `select '${type}' as type, id, to_jsonb(t) as row from ${type} t`)
      .join(' union all ')} order by 1, 2`,
  )
  return rows.map(({ type, id, row }) => {
    const state = !(row.deleted_at || row.is_deleted)
      ? 'live'
      : row.deleted_by_cascade
        ? 'inherited'
        : 'trashed'
    const parents = Object.entries(graph[type]!).map(([link, [target]]) => [
      link,
      row[`${link}_id`] === null ? null : `${row[`${link}_type`] ?? target}/${row[`${link}_id`]}`,
    ])
    return {
      name: `${type}/${id}`,
      parents: Object.fromEntries(parents),
      trashed: state === 'trashed',
      banned: Boolean(row.banned_at),
      state,
    }
  })
}

/** Three live rows of each type. The picks choose their parents, cycles included. */
export async function populate(world: World, picks: readonly number[]): Promise<ModelRow[]> {
  let used = 0
  const types = Object.keys(world.graph)
  const updates = types.flatMap((type) =>
    [1, 2, 3].flatMap((id) =>
      Object.entries(world.graph[type]!).map(([link, targets]) => {
        const pick = picks[used++ % picks.length]!
        // Links that close a cycle are rarer, or one trash would nearly always hide everything.
        const parent = pick % (['sponsor', 'origin', 'parent'].includes(link) ? 7 : 4)
        if (parent > 2) return ''
        return `update ${type} set ${link}_id = ${parent + 1}${link === 'subject' ? `, subject_type = '${targets[(pick >> 2) % 2]}'` : ''} where id = ${id};`
      }),
    ),
  )
  const clear = `with ${types.map((type) => `no_${type} as (delete from ${type})`).join()} select;`
  await query(
    world.orm,
    [
      clear,
      ...types.map((type) => `insert into ${type} (id) values (1), (2), (3);`),
      ...updates,
    ].join(' '),
  )
  return storedRows(world)
}

/** Puts every stored date beyond the retention, those of inherited rows too. */
export function letRetentionPass({ orm, graph }: World): Promise<unknown> {
  return query(
    orm,
    retainedTypes(graph)
      .map(
        (type) =>
          `update ${type} set deleted_at = deleted_at - interval '31 days' where deleted_at is not null`,
      )
      .join(';'),
  )
}

export type Step =
  | { kind: 'create'; name: string; parents: Record<string, string | null> }
  | { kind: 'move' | 'move by flush'; name: string; link: string; to: string | null }
  | { kind: 'trash' | 'restore' | 'force-delete'; names: string[] }
  | { kind: 'ban' | 'unban'; name: string }
  | { kind: 'purge'; type: string }
  | { kind: 'wait' }

const WEIGHTS = {
  create: 4,
  move: 3,
  'move by flush': 2,
  trash: 4,
  restore: 6,
  'force-delete': 1,
  ban: 2,
  unban: 3,
  purge: 2,
  wait: 2,
}
export const KINDS = Object.keys(WEIGHTS) as Step['kind'][]

export const picks = (count: number) =>
  fc.array(fc.noBias(fc.nat(839)), { minLength: count, maxLength: count })
export const choice = fc.record({
  kind: fc.noBias(
    fc.constantFrom(...KINDS.flatMap((kind) => Array<Step['kind']>(WEIGHTS[kind]).fill(kind))),
  ),
  picks: picks(5),
})

/** Turns random numbers into a step on rows that exist. */
export function stepFor(
  graph: Graph,
  rows: readonly ModelRow[],
  { kind, picks }: { kind: Step['kind']; picks: number[] },
  newId: number,
): Step {
  let used = 0
  const pick = <T>(options: readonly T[]): T =>
    options[picks[used++ % picks.length]! % options.length]!
  const ofType = (...types: string[]) =>
    rows.filter(({ name }) => types.includes(identifier(name).type))
  const parent = (types: string[]) => pick([...ofType(...types).map(({ name }) => name), null])
  /** Mostly one that the step will change. */
  const mostly = (among: readonly ModelRow[], wanted: (row: ModelRow) => boolean) =>
    pick(among.some(wanted) && pick([true, true, true, false]) ? among.filter(wanted) : among)
  const retained = ofType(...retainedTypes(graph))
  const movable = rows.filter(({ parents }) => Object.keys(parents).length > 0)

  if (kind === 'wait') return { kind }
  if (kind === 'purge')
    return {
      kind,
      type: identifier(
        mostly(retained, (row) => row.trashed && row.expired !== false)?.name ?? 'posts/',
      ).type,
    }
  if ((kind === 'ban' || kind === 'unban') && ofType('users').length > 0)
    return { kind, name: mostly(ofType('users'), (row) => row.banned === (kind === 'unban')).name }
  if ((kind === 'move' || kind === 'move by flush') && movable.length > 0) {
    const { name } = pick(movable)
    const [link, types] = pick(Object.entries(graph[identifier(name).type]!))
    return { kind, name, link, to: parent(types) }
  }
  if ((kind === 'trash' || kind === 'restore' || kind === 'force-delete') && rows.length > 0) {
    const { name } = kind === 'restore' ? mostly(rows, (row) => row.trashed) : pick(rows)
    return {
      kind,
      names: [
        ...new Set([
          name,
          pick([true, false, false]) ? pick(ofType(identifier(name).type)).name : name,
        ]),
      ],
    }
  }
  const type = pick(Object.keys(graph))
  return {
    kind: 'create',
    name: `${type}/${newId}`,
    parents: Object.fromEntries(
      Object.entries(graph[type]!).map(([link, types]) => [link, parent(types)]),
    ),
  }
}

async function moveByFlush(
  { orm, entities }: World,
  { name, link, to }: Extract<Step, { link: string }>,
): Promise<number> {
  const em = orm.em.fork()
  const { type, id } = identifier(name)
  const parent = to === null ? undefined : identifier(to)
  const row = await em.findOneOrFail(entities[type]!, Number(id), { filters: false })
  em.assign(
    row,
    link === 'subject'
      ? { subjectType: parent?.type ?? null, subjectId: parent?.id ?? null }
      : { [link]: parent ? Number(parent.id) : null },
  )
  return em.flush().then(
    () => 200,
    (error) => error.statusCode ?? Promise.reject(error),
  )
}

function request(api: TestClient, step: Exclude<Step, { kind: 'wait' }>): Promise<TestResponse> {
  const linkage = (name: string | null) => (name === null ? null : identifier(name))
  if (step.kind === 'purge') return api.delete(`/${step.type}/-actions/purge`)
  if ('names' in step)
    return api.post(`/${identifier(step.names[0]!).type}/-actions/${step.kind}`, {
      data: step.names.map(identifier),
    })
  const { type, id } = identifier(step.name)
  if ('link' in step)
    return api.update(type, id, { relationships: { [step.link]: linkage(step.to) } })
  if (step.kind !== 'create') return api.action(type, id, step.kind, { reason: 'Test' })
  return api.create(type, {
    id,
    relationships: Object.fromEntries(
      Object.entries(step.parents).map(([link, name]) => [link, linkage(name)]),
    ),
  })
}

/** Resolves to the status. */
export async function perform(world: World, step: Step): Promise<number> {
  if (step.kind === 'wait') return letRetentionPass(world).then(() => 200)
  return step.kind === 'move by flush'
    ? moveByFlush(world, step)
    : (await request(world.api, step)).statusCode
}

/** TRASH_MODEL_SEED and TRASH_MODEL_RUNS explore further than the suite does. */
export function runs(count: number): { seed: number; numRuns: number } {
  return {
    seed: Number(process.env.TRASH_MODEL_SEED ?? 20),
    numRuns: Number(process.env.TRASH_MODEL_RUNS ?? count),
  }
}
