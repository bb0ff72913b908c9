import { type Hooks, JsonApiError, respond } from 'fastify-jsonapi-softdelete'
import {
  assertCreated,
  assertError,
  assertFetchedOne,
  type TestClient,
} from 'fastify-jsonapi-softdelete/testing'
import t from 'tap'
import { column, identifiers, query } from '../resources/support.js'
import { createOrm } from '../support/database.js'
import { Cover, ENTITIES, Job, serveTasks, storedState, Task } from './model.js'

const ormEvents: string[] = []
const noted =
  (event: string) =>
  ({ meta }: any) =>
    void ormEvents.push(`${event} ${meta.className}`)
const subscriber = Object.fromEntries(
  ['beforeCreate', 'afterCreate', 'beforeUpdate', 'afterUpdate'].map((event) => [
    event,
    noted(event),
  ]),
)
const orm = await createOrm(t, ENTITIES, { subscribers: [subscriber] })

const blue = identifiers('labels', 2)
const change = {
  attributes: { title: 'Changed' },
  relationships: { labels: blue, cover: { type: 'covers', id: '2' } },
}

/** For each pair of hooks, a request that passes through it. */
const REQUESTS: [string, (api: TestClient) => ReturnType<TestClient['get']>][] = [
  ['List', (api) => api.get('/tasks')],
  ['Show', (api) => api.get('/tasks/1')],
  ['Related', (api) => api.get('/tasks/1/labels')],
  ['Related', (api) => api.get('/tasks/1/relationships/labels')],
  ['Create', (api) => api.create('tasks', change)],
  ['Update', (api) => api.update('tasks', 1, change)],
  ['Save', (api) => api.update('tasks', 1, change)],
  ['Delete', (api) => api.delete('/tasks/1')],
  ['Replace', (api) => api.patch('/tasks/1/relationships/cover', { data: null })],
  ['Attach', (api) => api.post('/tasks/1/relationships/labels', { data: blue })],
  [
    'Detach',
    (api) => api.delete('/tasks/1/relationships/labels', { data: identifiers('labels', 1) }),
  ],
]
const NAMES = [...new Set(REQUESTS.flatMap(([name]) => [`before${name}`, `after${name}`]))]

/** Serves tasks with every hook, each of which calls `react` with its name. */
async function serveHooked(t: any, react: (name: string, context: any) => unknown) {
  const hooks = Object.fromEntries(
    NAMES.map((name) => [name, (context: any) => react(name, context)]),
  ) as Hooks<any>
  return (await serveTasks(t, orm, { hooks })).api
}

t.test('hooks run in order, outermost first and last', async (t) => {
  const calls: string[] = []
  const api = await serveHooked(
    t,
    (name, { relationship }) => void calls.push(relationship ? `${name}:${relationship}` : name),
  )
  const during = async (request: Promise<unknown>) => (await request, calls.splice(0).join(' '))
  t.equal(
    await during(api.create('tasks', { attributes: { title: 'New' } })),
    'beforeSave beforeCreate afterCreate afterSave',
  )
  t.equal(
    await during(api.update('tasks', 1, { relationships: { labels: blue } })),
    'beforeSave beforeUpdate beforeReplace:labels afterReplace:labels afterUpdate afterSave',
  )
  t.equal(
    await during(api.post('/tasks/2/relationships/labels', { data: blue })),
    'beforeSave beforeUpdate beforeAttach:labels afterAttach:labels afterUpdate afterSave',
  )
  t.equal(
    await during(api.post('/tasks/2/relationships/labels', { data: blue })),
    'beforeSave beforeUpdate afterUpdate afterSave',
    'no link changed',
  )
  t.equal(
    await during(api.update('tasks', 1, { attributes: { title: 5 } })),
    '',
    'an invalid request reaches no hook',
  )
  t.equal(await during(api.get('/tasks/1?include=labels')), 'beforeShow afterShow')
})

t.test('hooks see the record as it was, the entity as it will be, and the changes', async (t) => {
  const seen: Record<string, unknown> = {}
  const api = await serveHooked(
    t,
    (name, { record, records, entity, changes, added, removed, relationship }) => {
      if (name === 'beforeUpdate') seen[name] = [record.title, entity.title, changes]
      if (name === 'afterCreate') seen[name] = [record, entity.id]
      if (name === 'afterReplace' && relationship === 'labels') seen[name] = [added, removed]
      if (name === 'afterList') seen[name] = records.map(({ title }: any) => title)
    },
  )
  await api.create('tasks', { attributes: { title: 'New' } })
  await api.update('tasks', 1, {
    attributes: { title: 'Changed', done: false },
    relationships: { labels: blue },
  })
  await api.get('/tasks')
  t.strictSame(seen, {
    afterCreate: [undefined, 3],
    beforeUpdate: ['First', 'Changed', { title: 'Changed', labels: blue }],
    afterReplace: [blue, identifiers('labels', 1)],
    afterList: ['Changed', 'Second', 'New'],
  })
})

t.test('any hook can refuse, which undoes everything', async (t) => {
  let refusing = ''
  let committed = 0
  const api = await serveHooked(t, async (name, { em, afterCommit, request }) => {
    if (name !== refusing) return
    if (request.method !== 'GET') {
      await em.insert(Job, { name })
      afterCommit(() => committed++)
    }
    throw new JsonApiError({ status: 402, code: name })
  })
  const before = await storedState(orm)
  for (const [name, send] of REQUESTS) {
    for (refusing of [`before${name}`, `after${name}`])
      assertError(t, await send(api), { status: 402, code: refusing })
  }
  t.strictSame(
    [await storedState(orm), await column(orm, 'select name from job'), committed],
    [before, [], 0],
  )
})

const WAYS_TO_WRITE = {
  'leaves the flush to the plugin': (em: any, name: string) => em.create(Job, { name }),
  flushes: (em: any, name: string) => em.persist(em.create(Job, { name })).flush(),
  'uses a transaction of its own': (em: any, name: string) =>
    em.transactional((inner: any) => void inner.create(Job, { name })),
  'uses the global EntityManager': (_em: any, name: string) =>
    orm.em.persist(orm.em.create(Job, { name })).flush(),
}

for (const [way, write] of Object.entries(WAYS_TO_WRITE)) {
  t.test(
    `a before hook that ${way} and answers: its own write commits, and nothing of the change`,
    async (t) => {
      let answering = ''
      const api = await serveHooked(t, async (name, { em, request }) => {
        if (name !== answering) return
        if (request.method !== 'GET') await write(em, name)
        return respond.meta({ queued: name }, { status: 202 })
      })
      const before = await storedState(orm)
      for (const [name, send] of REQUESTS) {
        answering = `before${name}`
        t.hasStrict(await send(api), { statusCode: 202, document: { meta: { queued: answering } } })
      }
      t.strictSame(await storedState(orm), before)
      t.strictSame(
        await column(orm, 'select name from job order by id'),
        REQUESTS.slice(4).map(([name]) => `before${name}`),
      )
    },
  )
}

t.test('a new entity is not inserted through a loaded entity that it points at', async (t) => {
  const { api } = await serveTasks(t, orm, {
    relationships: { cover: { type: 'covers', default: ({ em }) => em.findOneOrFail(Cover, 2) } },
    hooks: {
      async beforeCreate({ em, entity }) {
        await em.flush()
        return entity.title === 'Later' ? respond.meta({}, { status: 202 }) : undefined
      },
    },
  })
  const before = await storedState(orm)
  t.equal((await api.create('tasks', { attributes: { title: 'Later' } })).statusCode, 202)
  t.strictSame(await storedState(orm), before)
  assertCreated(t, await api.create('tasks', { attributes: { title: 'Now' } }), {
    type: 'tasks',
    relationships: { cover: change.relationships.cover },
  })
})

t.test(
  'a before hook that reads and flushes without answering loses none of the change',
  async (t) => {
    const api = await serveHooked(t, async (name, { em, entity }) => {
      if (name !== 'beforeUpdate') return
      entity.done = true
      await em.find(Task, {})
      await WAYS_TO_WRITE.flushes(em, name)
    })
    assertFetchedOne(t, await api.update('tasks', 1, change), {
      type: 'tasks',
      ...change,
      attributes: { title: 'Changed', done: true, edits: 1 },
    })
    t.strictSame(await column(orm, 'select id from cover'), [2], 'the ORM removes the orphan')
  },
)

t.test('an after hook can answer, and the change stands', async (t) => {
  let answering = ''
  const api = await serveHooked(t, (name) =>
    name === answering ? respond.meta({ by: name }, { status: 202 }) : undefined,
  )
  const states = new Set<string>()
  for (const [name, send] of [
    ...REQUESTS.filter(([name]) => !/Update|Save|Delete/.test(name)),
    ['Delete', REQUESTS[7]![1]] as const,
  ]) {
    answering = `after${name}`
    t.hasStrict(await send(api), { statusCode: 202, document: { meta: { by: answering } } })
    states.add(JSON.stringify(await storedState(orm)))
  }
  t.equal(states.size, 6, 'the first state, and one for each write')
})

t.test(
  'what an after hook changes is in the answer, and afterCommit sees it committed',
  async (t) => {
    let seen: unknown
    const { api } = await serveTasks(t, orm, {
      hooks: {
        afterSave({ entity, afterCommit }) {
          entity.title += ` #${entity.id}`
          afterCommit(async () => (seen = await column(orm, 'select title from task where id = 3')))
        },
      },
    })
    assertCreated(t, await api.create('tasks', { attributes: { title: 'New' } }), {
      type: 'tasks',
      attributes: { title: 'New #3' },
    })
    t.strictSame(seen, ['New #3'])
  },
)

t.test('the request hook runs once, and can refuse or answer', async (t) => {
  let calls = 0
  const { api } = await serveTasks(
    t,
    orm,
    {},
    {
      hooks: {
        request({ request }) {
          calls++
          if (request.method === 'DELETE') throw new JsonApiError({ status: 423 })
          return request.method === 'PATCH'
            ? respond.meta({ later: true }, { status: 202 })
            : undefined
        },
      },
    },
  )
  const before = await storedState(orm)
  const statuses = [
    await api.get('/tasks?include=labels'),
    await api.update('tasks', 1, change),
    await api.delete('/tasks/1'),
  ].map(({ statusCode }) => statusCode)
  t.strictSame([statuses, calls, await storedState(orm)], [[200, 202, 423], 3, before])
})

t.test("the ORM's own hooks and subscribers fire on writes", async (t) => {
  const { api } = await serveTasks(t, orm)
  ormEvents.length = 0
  assertCreated(t, await api.create('tasks', { attributes: { title: ' Padded ' } }), {
    type: 'tasks',
    attributes: { title: 'Padded' },
  })
  assertFetchedOne(t, await api.update('tasks', 3, { attributes: { done: true } }), {
    type: 'tasks',
    attributes: { edits: 1 },
  })
  await api.update('tasks', 3, { attributes: { done: true } })
  t.strictSame(ormEvents, [
    'beforeCreate Task',
    'afterCreate Task',
    'beforeUpdate Task',
    'afterUpdate Task',
  ])
})

t.test('a transaction that is run again runs its hooks again, and afterCommit once', async (t) => {
  let [attempts, committed] = [0, 0]
  const { api } = await serveTasks(t, orm, {
    hooks: {
      async afterCreate({ em, afterCommit }) {
        afterCommit(() => committed++)
        if (++attempts === 1) await em.execute(`do $$ begin raise deadlock_detected; end $$`)
      },
    },
  })
  t.equal((await api.create('tasks', { attributes: { title: 'New' } })).statusCode, 201)
  t.strictSame(
    [attempts, committed, (await query(orm, `select from task where title = 'New'`)).length],
    [2, 1, 1],
  )
})
