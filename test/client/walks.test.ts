// test/types checks this file, so these calls compile as they are written.
import { type Collection, EntitySchema } from '@mikro-orm/core'
import { defineResource } from 'fastify-jsonapi-softdelete'
import { createClient } from 'fastify-jsonapi-softdelete/client'
import t from 'tap'
import { serve } from '../support/api.js'
import { createOrm } from '../support/database.js'

enum Stage {
  Open = 'open',
  Done = 'done',
}
interface Task {
  id: number
  rank: number
  stage: Stage
  parent: Task | null
  steps: Collection<Task>
}
const Task: EntitySchema<Task> = new EntitySchema<Task>({
  name: 'Task',
  properties: {
    id: { type: 'integer', primary: true },
    rank: { type: 'integer' },
    stage: { enum: true, items: () => Stage },
    parent: { kind: 'm:1', entity: () => Task, nullable: true },
    steps: { kind: '1:m', entity: () => Task, mappedBy: 'parent' },
  },
})
const open = { writable: true, filterable: true, sortable: true }
const common = {
  entity: Task,
  attributes: { rank: { ...open, sortable: { nulls: 'last' } }, stage: open },
  policy: { read: true, update: true, delete: true },
} as const
const resources = [
  defineResource({
    ...common,
    type: 'tasks',
    relationships: { steps: { type: 'tasks', filterable: true } },
  }),
  defineResource({ ...common, type: 'queue', page: { strategy: 'cursor' } }),
]
const orm = await createOrm(t, [Task])
const { app } = await serve(t, orm, { resources })
const origin = await app.listen({ host: '127.0.0.1', port: 0 })
let requests = 0
const api = createClient<typeof resources>({
  baseUrl: `${origin}/api`,
  fetch: (url, init) => (requests++, fetch(url, init)),
})
const run = (sql: string) => orm.em.fork().execute(sql)
const everyId = Array.from({ length: 50 }, (_, index) => String(index + 1))

t.beforeEach(async () => {
  await run('delete from task')
  await run(`insert into task (id, rank, stage, parent_id)
    select n, n, 'open', nullif(1, n) from generate_series(1, 50) n`)
  requests = 0
})

const changes: Record<string, (id: string) => unknown> = {
  nothing: () => {},
  'deletes each row': (id) => api.tasks.delete(id),
  'deletes every third row': (id) => Number(id) % 3 || api.tasks.delete(id),
  'takes each row out of the filter': (id) =>
    api.tasks.update(id, { attributes: { stage: 'done' } }),
  'moves each row to the end, past the client': (id) =>
    run(`update task set rank = rank + 100 where id = ${id}`),
}
for (const type of ['tasks', 'queue'] as const)
  for (const [name, change] of Object.entries(changes))
    t.test(
      `${type}: each row comes once to a loop that ${name.replace(/^no/, 'changes no')}`,
      async (t) => {
        const ids: string[] = []
        const options = {
          filter: { stage: Stage.Open },
          sort: ['rank'],
          page: { size: 7 },
        } as const
        for await (const { id } of type === 'tasks'
          ? api.tasks.all(options)
          : api.queue.all(options)) {
          ids.push(id)
          await change(id)
        }
        t.strictSame(ids, everyId)
      },
    )

t.test('so it does by pages of a relationship', async (t) => {
  const ids: string[] = []
  for await (const { data } of api.tasks.relatedPages(1, 'steps', { page: { size: 7 } })) {
    ids.push(...data.map(({ id }) => id))
    await run(`delete from task where id in (${ids.slice(-data.length).join()})`)
  }
  t.strictSame(ids, everyId.slice(1))
})

t.test('a walk reads little more than the loop takes', async (t) => {
  for await (const { id } of api.tasks.all({ page: { size: 2 } })) if (id === '2') break
  t.equal(requests, 1)
  for await (const page of api.tasks.pages({ page: { size: 2 } })) t.equal(page.data.length, 2)
  t.equal(requests, 1 + 25 + 4)
})

t.test('some, and filters that are empty', async (t) => {
  await api.tasks.update(2, { attributes: { stage: Stage.Done } })
  const ids = async (filter: NonNullable<Parameters<typeof api.tasks.list>[0]>['filter']) =>
    (await api.tasks.list({ filter, page: { size: 2 } })).data.map(({ id }) => id)
  t.strictSame(await ids({ steps: { stage: 'done', rank: 3 } }), ['1'])
  t.strictSame(await ids({ steps: { some: { stage: 'done', rank: 3 } } }), [])
  t.strictSame(await ids({ steps: { some: { stage: 'done', not: { rank: { gt: 2 } } } } }), ['1'])
  // @ts-expect-error: no member of the enum has this value
  await t.rejects(ids({ stage: 'lost' }), { status: 400 })

  t.strictSame(await ids({ or: [{ rank: undefined }, { stage: undefined }] }), ['1', '2'])
  t.strictSame(await ids({ and: [{ rank: undefined }, { rank: 3 }] }), ['3'])
  for (const filter of [
    { or: [{ rank: undefined }, { rank: 3 }] },
    { or: [{ and: [{ rank: { gt: undefined } }] }, { rank: 3 }] },
    { not: { rank: undefined } },
    { steps: { some: { rank: undefined } } },
  ])
    await t.rejects(ids(filter), { name: 'TypeError', message: /has an empty filter/ })
})
