// The plugin on a Citus cluster. CITUS_URL names a database on its coordinator, which has at least two workers.
import pg from 'pg'
import t from 'tap'
import { checkedClient } from '../support/api.js'
import { runSql } from '../support/database.js'
import { CITUS_URL, createPlanner, hasLabels, type Layout, TENANTS } from './cluster.js'

const skip = !CITUS_URL && 'CITUS_URL is not set'

function clientOf(app, tenant: string) {
  const api = checkedClient(app, { authenticate: () => ({ tenant }) }).as({})
  async function create(type: string, title: string, relationships = {}) {
    const { document, statusCode, body } = await api.create(type, {
      attributes: { title },
      relationships,
    })
    if (statusCode !== 201) throw new Error(`The create failed: ${body}`)
    return { type, id: (document.data as any).id as string }
  }
  /** A project with a task. Its subtask, which has a note, is in another project. */
  async function seed() {
    const [project, other] = [await create('projects', 'Roof'), await create('projects', 'Walls')]
    const task = await create('tasks', 'Tiles', { project })
    const subtask = await create('tasks', 'Nails', { project: other, parent: task })
    await create('notes', 'Copper', { task: subtask })
    return { project, other, task, subtask }
  }
  async function titles() {
    const found: string[] = []
    for (const type of ['projects', 'tasks', 'notes'])
      found.push(...titlesIn((await api.get(`/${type}`)).document.data))
    return found
  }
  return { api, create, seed, titles }
}

const titlesIn = (data): string[] => data.map(({ attributes }) => attributes.title).sort()
const codesIn = ({ document }) => document.errors?.map(({ code }) => code)
const ALL = ['Roof', 'Walls', 'Nails', 'Tiles', 'Copper']

/** How many nodes have a lock on a shard of the tenants' tables. */
async function busyWorkers(schema: string): Promise<number> {
  const [row] = await runSql(
    CITUS_URL,
    `select count(distinct nodeid)::int from citus_locks where relation_name ~ $1`,
    [`^${schema}\\.(project|task|note)_\\d+$`],
  )
  return row?.count
}

const LAYOUTS: Record<string, Layout> = {
  'a schema for each tenant': { tenants: 'schemas', neverSplits: true },
  'a schema for each tenant, and one log on the coordinator': { tenants: 'schemas', log: 'local' },
  'rows distributed by tenant': { tenants: 'rows', neverSplits: true },
  'rows distributed by a tenant that is part of their keys': {
    tenants: 'rows',
    compositeKeys: true,
  },
  'such rows, and the log in a reference table': {
    tenants: 'rows',
    compositeKeys: true,
    log: 'reference',
  },
}

for (const [name, layout] of Object.entries(LAYOUTS))
  t.test(name, { skip }, async (t) => {
    const planner = await createPlanner(t, layout)
    const schema = planner.schemaOf('ash')
    const cascaded: unknown[] = []
    const { app, logs } = await planner.start({
      auditLog: { clearOnErasure: true },
      taskHooks: {
        async cascaded({ action, ids }) {
          cascaded.push([action, ids.length, await busyWorkers(schema)])
        },
      },
    })
    const [ash, birch] = TENANTS.map((tenant) => clientOf(app, tenant)) as ReturnType<
      typeof clientOf
    >[]
    const { api } = ash
    const { project, other, task, subtask } = await ash.seed()
    await birch.seed()

    const list = await api.get('/projects', { include: 'tasks.notes', sort: '-title' })
    t.strictSame(titlesIn(list.document.data), ['Roof', 'Walls'])
    t.strictSame(titlesIn(list.document.included), ['Copper', 'Nails', 'Tiles'])

    const renamed = await api.update('tasks', task.id, { attributes: { title: 'Slates' } })
    t.equal((renamed.document.data as any).attributes.title, 'Slates')
    t.equal((await api.undo(renamed)).statusCode, 200)
    const taken = await api.update('tasks', task.id, { attributes: { title: 'Nails' } })
    t.equal(taken.document.errors?.[0]?.source?.pointer, '/data/attributes/title')
    if (hasLabels(layout)) {
      const labels = [{ type: 'labels', id: 1 }]
      await api.update('projects', project.id, { relationships: { labels } })
      const labelled = await api.get(`/projects/${project.id}`, { include: 'labels' })
      t.strictSame(titlesIn(labelled.document.included), ['Urgent'])
    }

    const counts = { projects: 1, tasks: 2 }
    const preview = await api.get(`/projects/${project.id}/-actions/preview-delete`)
    t.strictSame(preview.document.meta?.counts, counts)
    t.strictSame(preview.document.meta?.forceDeleteCounts, { ...counts, notes: 1 })

    const trash = () =>
      api.post(`/projects/${project.id}/-actions/trash`, { meta: { reason: 'Done' } })
    const restore = (meta = {}) => api.post(`/projects/${project.id}/-actions/restore`, { meta })
    const trashed = await trash()
    t.strictSame(trashed.document.meta?.counts, counts)
    t.equal((trashed.document.data as any).meta.trash.reason, 'Done')
    t.strictSame(await ash.titles(), ['Walls'])
    t.strictSame(await birch.titles(), ALL)
    t.strictSame((await restore()).document.meta?.counts, counts)
    t.strictSame(await ash.titles(), ALL)

    await trash()
    await ash.create('tasks', 'Nails', { project: other })
    t.strictSame(codesIn(await restore()), ['restore-conflict'])
    t.strictSame((await restore({ skipConflicts: true })).document.meta?.skipped, [
      {
        type: 'tasks',
        id: subtask.id,
        fields: layout.compositeKeys ? ['title', 'project', 'parent'] : ['title'],
      },
    ])

    await trash()
    const service = app.jsonapi.service({ em: planner.emFor('ash') })
    const purged = { counts: { ...counts, notes: 1 }, blocked: [] }
    t.strictSame(await service.purge({ dryRun: true }), purged)
    t.strictSame(await service.purge(), purged)
    t.equal((await api.delete(`/projects/${other.id}/-actions/force-delete`)).statusCode, 204)
    t.strictSame(await ash.titles(), [])
    t.strictSame(await birch.titles(), ALL)

    t.strictSame(
      cascaded.slice(0, 2),
      [
        ['trash', 2, 1],
        ['restore', 2, 1],
      ],
      'one worker runs each cascade',
    )
    const entries = await planner
      .emFor('ash')
      .find(
        planner.Log,
        { subjectType: 'projects', subjectId: project.id },
        { orderBy: { id: 'asc' } },
      )
    t.strictSame(
      entries.map(({ action }) => action).filter((action) => action !== 'update'),
      ['create', 'trash', 'restore', 'trash', 'restore', 'trash', 'purge'],
    )
    t.strictSame(
      entries.flatMap(({ reason }) => reason ?? []),
      [],
    )
    t.strictSame(
      logs.filter(({ level }) => level >= 40).map(({ msg, err }) => err?.message ?? msg),
      [],
    )
  })

t.test('beside the main job', { skip }, async (t) => {
  const planner = await createPlanner(t, { tenants: 'rows', log: 'reference' })
  const { app } = await planner.start({
    labelPolicy: { forceDelete: true },
    bin: true,
    actionsByFilter: true,
    limits: { lockTimeout: 300 },
  })
  const [ash, birch] = [clientOf(app, 'ash'), clientOf(app, 'birch')]
  const { project } = await ash.seed()
  await birch.seed()

  await t.test("a flush cascades in its rows' tenant, whichever its filters name", async (t) => {
    const em = planner.emFor('ash')
    const where = { tenant: 'birch', title: 'Roof' }
    em.remove(await em.findOneOrFail(planner.Project, where, { filters: false }))
    await em.flush()
    t.strictSame([await ash.titles(), await birch.titles()], [ALL, ['Walls']])
  })

  await t.test('the bin, and an action on all that matches', async (t) => {
    t.equal(((await birch.api.bin()).document.data as any[]).length, 1)
    const restored = await birch.api.actionOnMatches(
      'projects',
      'restore',
      { 'only-trashed': 'true' },
      { expectedCount: 1 },
    )
    t.strictSame(restored.document.meta?.counts, { projects: 1, tasks: 2 })
  })

  await t.test('a reference table has a trash of its own', async (t) => {
    for (const action of ['trash', 'restore'])
      t.strictSame((await ash.api.post(`/labels/1/-actions/${action}`)).document.meta?.counts, {
        labels: 1,
      })
    t.equal((await ash.api.delete('/labels/1/-actions/force-delete')).statusCode, 204)
  })

  await t.test('lockTimeout ends a wait on a worker', async (t) => {
    const holder = new pg.Client(CITUS_URL)
    await holder.connect()
    t.teardown(() => holder.end())
    await holder.query(
      `begin; select from ${planner.schemaOf('ash')}.task where tenant = 'ash' for update`,
    )
    const { statusCode, body } = await ash.api.post(`/projects/${project.id}/-actions/trash`)
    t.equal(statusCode, 503)
    t.match(body, /lockTimeout limit is 300 ms/)
    t.strictSame(await ash.titles(), ALL)
  })
})

t.test('what Citus cannot do stops start-up', { skip }, async (t) => {
  const refuses = async (layout: Layout, options: object, ...reasons: RegExp[]) => {
    const { start } = await createPlanner(t, layout)
    const message = await start(options).then(
      () => 'It started.',
      (error) => error.message,
    )
    for (const reason of reasons) t.match(message, reason)
  }
  await refuses(
    {
      tenants: 'rows',
      afterwards: `alter table note drop constraint note_tenant_task_id_fkey; select undistribute_table('note');`,
    },
    {},
    /cannot run a cascade from task \(distributed by tenant, colocation group \d+\) to note \(on the coordinator\)/,
    /cannot join .* for the relationship notes\.task/,
  )
  await refuses(
    { tenants: 'rows', compositeKeys: true, log: 'local' },
    { labelPolicy: { forceDelete: true }, bin: true, auditLog: { retentionDays: 30 } },
    /cannot erase labels .* project_labels \(distributed by tenant/,
    /cannot serve the option bin, which needs the log audit_events \(on the coordinator\)/,
    /cannot serve the option auditLog\.retentionDays/,
  )
  await refuses(
    { tenants: 'rows', unfiltered: true },
    { em: undefined },
    /cannot run a cascade over project .* without knowing its tenant/,
  )
})

t.test('without a tenant, what Citus refuses says how to name one', { skip }, async (t) => {
  const layout = { tenants: 'rows', compositeKeys: true, unfiltered: true, log: 'local' } as const
  const { app, logs } = await (await createPlanner(t, layout)).start()
  t.match(logs.find(({ code }) => code === 'citus-cannot')?.msg, /without knowing its tenant/)
  const { api, seed } = clientOf(app, 'ash')
  const { project } = await seed()
  t.strictSame(titlesIn((await api.get('/tasks', { 'fields[tasks]': 'title' })).document.data), [
    'Nails',
    'Tiles',
  ])
  t.equal((await api.post(`/projects/${project.id}/-actions/trash`)).statusCode, 500)
  t.match(logs.find(({ level }) => level === 50)?.err.message, /for one tenant only/)
})
