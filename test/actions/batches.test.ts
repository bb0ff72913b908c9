import { defineStoreResource, JsonApiError, respond } from 'fastify-jsonapi-softdelete'
import {
  assertError,
  assertNotSoftDeleted,
  assertSoftDeleted,
} from 'fastify-jsonapi-softdelete/testing'
import t from 'tap'
import { column, identifiers } from '../resources/support.js'
import { createOrm } from '../support/database.js'
import { ENTITIES, Job, serveTasks, storedState, Task } from './model.js'

const orm = await createOrm(t, ENTITIES)
const atomic = { atomic: true }
const ATOMIC_TYPE = 'application/vnd.api+json; ext="https://jsonapi.org/ext/atomic"'

const add = (title: string, type = 'tasks') => ({
  op: 'add',
  data: { type, attributes: { title } },
})
const update = (id: string, attributes: object) => ({
  op: 'update',
  data: { type: 'tasks', id, attributes },
})
const remove = (id: string) => ({ op: 'remove', ref: { type: 'tasks', id } })

t.test('policies judge each operation on the state that the last one left', async (t) => {
  const { api } = await serveTasks(
    t,
    orm,
    { policy: { read: true, update: ({ record }) => !record.done } },
    atomic,
  )
  const before = await storedState(orm)
  assertError(t, await api.atomic([update('1', { done: true }), update('1', { title: 'Late' })]), {
    status: 403,
    pointer: '/atomic:operations/1',
  })
  assertError(t, await api.atomic([add('New')]), { status: 403, pointer: '/atomic:operations/0' })
  assertError(t, await api.atomic([update('1', { edits: 5 })]), {
    status: 403,
    pointer: '/atomic:operations/0/data/attributes/edits',
  })
  t.strictSame(await storedState(orm), before)
})

t.test('a remove trashes, and what is trashed is gone for the next operation', async (t) => {
  const { api } = await serveTasks(t, orm, {}, atomic)
  assertError(t, await api.atomic([remove('1'), update('1', { done: true })]), {
    status: 404,
    pointer: '/atomic:operations/1',
  })
  await assertNotSoftDeleted(t, api, 'tasks', 1)
  await api.atomic([remove('1')])
  await assertSoftDeleted(t, api, 'tasks', 1)
})

t.test('the exposed trash field trashes and restores', async (t) => {
  const { api } = await serveTasks(
    t,
    orm,
    { softDelete: { field: 'archived', as: 'boolean' } },
    atomic,
  )
  const { document } = await api.atomic([
    update('1', { archived: true }),
    update('1', { archived: false }),
  ])
  t.hasStrict(
    document['atomic:results'],
    [true, false].map((archived) => ({
      data: { attributes: { archived } },
      meta: { counts: { tasks: 1 } },
    })),
  )
})

t.test('hooks run for each operation, and afterCommit once the whole batch stands', async (t) => {
  const announced: string[] = []
  const { api } = await serveTasks(
    t,
    orm,
    {
      hooks: {
        beforeCreate: ({ entity, em }) =>
          entity.title === 'Slow'
            ? (em.create(Job, { name: 'slow' }), respond.meta({ queued: 1n }, { status: 202 }))
            : undefined,
        afterCreate: ({ entity, afterCommit }) => afterCommit(() => announced.push(entity.title)),
        afterDelete: ({ record }) => respond.data('tasks', record, { meta: { gone: true } }),
      },
    },
    atomic,
  )
  assertError(t, await api.atomic([add('Undone'), add('First')]), {
    status: 422,
    pointer: '/atomic:operations/1/data/attributes/title',
  })
  const results = (await api.atomic([add('Kept'), add('Slow'), remove('2')])).document[
    'atomic:results'
  ]
  t.strictSame(results?.slice(1), [{ meta: { queued: '1' } }, { meta: { gone: true } }])
  t.strictSame(
    [announced, await column(orm, 'select name from job'), await orm.em.fork().count(Task)],
    [['Kept'], ['slow'], 2],
  )
})

t.test('an exception that a mapper knows points at its operation too', async (t) => {
  const { api } = await serveTasks(
    t,
    orm,
    { hooks: { beforeDelete: () => Promise.reject(new RangeError('too soon')) } },
    {
      ...atomic,
      errors: {
        mappers: [
          (error) =>
            error instanceof RangeError
              ? new JsonApiError({ status: 425, detail: error.message })
              : undefined,
        ],
      },
    },
  )
  assertError(t, await api.atomic([add('New'), remove('1')]), {
    status: 425,
    pointer: '/atomic:operations/1',
  })
})

t.test('a store joins a batch only if it rolls back', async (t) => {
  const jobs = (type: string, transactional: boolean) =>
    defineStoreResource<{ id: number; title: string }, 'title'>({
      type,
      attributes: { title: { writable: true } },
      policy: { read: true, create: true },
      store: {
        transactional,
        find: (ids, { em }) =>
          em.execute('select id, name as title from job where id in (?)', [ids]) as any,
        create: async ({ title = '' }, { em }) =>
          ({ id: await em.insert(Job, { name: title }), title }) as any,
      },
    })
  const { api } = await serveTasks(
    t,
    orm,
    {},
    { ...atomic, resources: [jobs('files', false), jobs('jobs', true)] },
  )
  assertError(t, await api.atomic([add('New'), add('A', 'files')]), {
    status: 400,
    code: 'not-transactional',
    pointer: '/atomic:operations/1/data',
  })
  assertError(t, await api.atomic([add('B', 'jobs'), remove('9')]), { status: 404 })
  await api.atomic([add('C', 'jobs')])
  t.strictSame(await column(orm, 'select name from job'), ['C'])
})

t.test('a batch cannot get round what guards or removes an endpoint', async (t) => {
  const attach = {
    op: 'add',
    ref: { type: 'tasks', id: '1', relationship: 'labels' },
    data: identifiers('labels', 2),
  }
  const cases = [
    [{ except: ['create'] }, add('New'), 'forbidden'],
    [{ readOnly: true }, attach, 'forbidden'],
    [{ handlers: { create: () => respond.noContent() } }, add('New'), 'not-transactional'],
    [{ route: { preHandler: async () => undefined } }, attach, 'not-transactional'],
  ] as const
  for (const [definition, operation, code] of cases) {
    const { api } = await serveTasks(t, orm, definition, atomic)
    t.equal((await api.atomic([operation])).document.errors?.[0]?.code, code)
  }
})

t.test('limits, fields, If-Match, and the option itself', async (t) => {
  const { api } = await serveTasks(t, orm, {}, { ...atomic, limits: { items: 2 } })
  assertError(t, await api.atomic([add('A'), add('B'), add('C')]), {
    status: 400,
    code: 'limit-exceeded',
    pointer: '/atomic:operations',
  })
  const send = (path: string, headers = {}) =>
    api.request('POST', path, {
      body: { 'atomic:operations': [add('A')] },
      headers: { 'content-type': ATOMIC_TYPE, ...headers },
    })
  assertError(t, await send('/operations', { 'if-match': '"tag"' }), { status: 412 })
  t.strictSame(
    ((await send('/operations?fields[tasks]=title')).document['atomic:results'] as any)[0].data
      .attributes,
    { title: 'A' },
  )
  assertError(t, await (await serveTasks(t, orm)).api.post('/operations', {}), { status: 404 })
})
