import { EntitySchema, RequestContext } from '@mikro-orm/core'
import { defineResource, softDeletable } from 'fastify-jsonapi-softdelete'
import { assertError } from 'fastify-jsonapi-softdelete/testing'
import t from 'tap'
import { serve, type ServeOptions } from '../support/api.js'
import { createOrm } from '../support/database.js'
import { idsOf, query } from './model.js'

const id = { type: 'integer', primary: true } as const
const tenanted = (options = {}) => ({
  tenant: {
    name: 'tenant',
    default: true,
    cond: async ({ name }: any) => ({ tenant: name }),
    ...options,
  },
})
const tenant = { type: 'text' } as const

const Person = new EntitySchema<any>({
  name: 'Person',
  filters: tenanted(),
  properties: { id, tenant, seen: { type: 'datetime', defaultRaw: 'now()' } },
})
const Vault = new EntitySchema<any>({
  name: 'Vault',
  filters: tenanted({ strict: true }),
  properties: { id, tenant },
})
const Project: EntitySchema = new EntitySchema<any>({
  name: 'Project',
  filters: tenanted(),
  properties: {
    id,
    tenant,
    embargo: { type: 'text', nullable: true },
    grants: { kind: '1:m', entity: () => Grant, mappedBy: 'project' },
  },
})
softDeletable(Project)
const Grant: EntitySchema = new EntitySchema<any>({
  name: 'Grant',
  tableName: 'grants',
  filters: tenanted(),
  properties: {
    id,
    tenant,
    project: { kind: 'm:1', entity: () => Project },
    person: { kind: 'm:1', entity: () => Person },
  },
})
softDeletable(Grant)
const Task = new EntitySchema<any>({
  name: 'Task',
  properties: {
    id,
    project: { kind: 'm:1', entity: () => Project, deleteRule: 'cascade' },
    vault: { kind: 'm:1', entity: () => Vault, nullable: true },
    helper: { kind: 'm:1', entity: () => Person, nullable: true },
    creator: { kind: 'm:1', entity: () => Person, filters: false },
  },
})

const orm = await createOrm(t, [Person, Vault, Project, Grant, Task])

let scopes: Record<string, ((context: any) => any) | undefined> = {}
const start = async (): Promise<unknown> =>
  query(
    orm,
    `
  delete from task; delete from grants; delete from project; delete from vault; delete from person;
  insert into person (id, tenant) values (1, 'a'), (2, 'b');
  insert into vault (id, tenant) values (1, 'a'), (2, 'b');
  insert into project (id, tenant, deleted_at) values (1, 'a', null), (2, 'b', null), (3, 'a', '2020-01-01Z'), (4, 'b', '2020-01-01Z'), (5, 'a', null), (6, 'a', null);
  insert into grants (id, tenant, project_id, person_id, deleted_at) values (1, 'a', 1, 1, null), (2, 'b', 5, 1, null), (3, 'a', 6, 1, now());
  insert into task (id, project_id, vault_id, helper_id, creator_id) values (1, 1, null, null, 1), (2, 2, null, null, 2), (3, 1, 2, null, 1), (4, 1, 1, 2, 2)`,
  )
t.beforeEach(() => ((scopes = {}), start()))

const people = defineResource<any>({ type: 'people', entity: Person, policy: { read: true } })
const projects = defineResource<any, any>({
  type: 'projects',
  entity: Project,
  attributes: { embargo: { writable: true } },
  scope: (context) => scopes.projects?.(context) ?? true,
  softDelete: { retentionDays: 1 },
  policy: {
    read: true,
    update: true,
    trash: true,
    restore: true,
    forceDelete: true,
    viewTrash: true,
    purge: true,
  },
})
const tasks = defineResource<any>({
  type: 'tasks',
  entity: Task,
  scope: (context) => scopes.tasks?.(context) ?? true,
  policy: { read: true },
})
const options = {
  resources: [people, projects, tasks],
  auth: { users: people, authenticate: ({ headers }: any) => headers['x-person'] },
}

function forTenant(name: unknown) {
  const em = orm.em.fork()
  em.setFilterParams('tenant', { name })
  return em
}

const WAYS: Record<string, Partial<ServeOptions>> = {
  'the em option': { em: async ({ headers }) => forTenant(headers['x-tenant']) },
  RequestContext: {
    host: (app) =>
      app.addHook('onRequest', ({ headers }, _reply, done) =>
        RequestContext.create(forTenant(headers['x-tenant']), done),
      ),
  },
  'the request hook, from the user': {
    hooks: {
      request: ({ em, user }: any) => void em.setFilterParams('tenant', { name: user.tenant }),
    },
  },
}

for (const [way, setUp] of Object.entries(WAYS)) {
  t.test(`a tenant filter that gets its parameter through ${way}`, async (t) => {
    const { app } = await serve(t, orm, { ...options, ...setUp })
    // Over a real socket, where requests share a connection and a body arrives later than its headers.
    const origin = await app.listen({ host: '127.0.0.1', port: 0 })
    async function send(
      tenant: string,
      method: string,
      path: string,
      body?: object,
    ): Promise<{ status: number; document: any }> {
      const headers = {
        'x-tenant': tenant,
        'x-person': tenant === 'a' ? '1' : '2',
        'content-type': 'application/vnd.api+json',
      }
      const response = await fetch(`${origin}/api${path}`, {
        method,
        headers,
        body: JSON.stringify(body),
      })
      return { status: response.status, document: JSON.parse((await response.text()) || '{}') }
    }
    const edit = (tenant: string, id: number) =>
      send(tenant, 'PATCH', `/projects/${id}`, {
        data: { type: 'projects', id: String(id), attributes: { embargo: tenant } },
      })

    const turns = Array.from({ length: 16 }, (_, index) => (index % 2 ? 'a' : 'b'))
    const answers = await Promise.all(
      turns.map(async (tenant) => [
        idsOf(await send(tenant, 'GET', '/projects')),
        (await edit(tenant, 1)).status,
      ]),
    )
    t.strictSame(
      answers,
      turns.map((tenant) => (tenant === 'a' ? [[1, 5, 6], 200] : [[2], 404])),
      'concurrent requests keep to their own',
    )

    t.strictSame(idsOf(await send('a', 'GET', '/projects?filter[only-trashed]=true')), [3])
    t.equal((await send('a', 'POST', '/projects/4/-actions/restore')).status, 404)
    t.equal((await send('a', 'DELETE', '/projects/4/-actions/force-delete')).status, 404)
    t.strictSame((await send('a', 'DELETE', '/projects/-actions/purge')).document.meta.counts, {
      projects: 1,
    })
    t.strictSame(
      await query(orm, 'select id from project where deleted_at is not null'),
      [{ id: 4 }],
      'restore and purge lift the trash filter only',
    )
  })
}

const { app, api } = await serve(t, orm, { ...options, em: () => forTenant('a') })
const asPerson = (path: string, person = '1') =>
  api.request('GET', path, { headers: { 'x-person': person } })

t.test(
  'a row goes with the filtered target of a required or strict to-one, as in em.find',
  async (t) => {
    t.strictSame(
      (await forTenant('a').find(Task, {}, { orderBy: { id: 'asc' } })).map((task: any) => task.id),
      [1, 4],
    )
    t.strictSame(idsOf(await api.get('/tasks')), [1, 4])
  },
)

t.test("a membership that is trashed, or another tenant's, grants nothing", async (t) => {
  for (const scope of [
    ({ user }: any) => ({ grants: { person: user.id } }),
    ({ user }: any) => ({ grants: { person: user } }),
    ({ user }: any) => ({ grants: { $some: { person: { $in: [user] } } } }),
  ]) {
    scopes.projects = scope
    t.strictSame(idsOf(await asPerson('/projects')), [1])
  }
})

t.test('trashing a parent does not lift what a scope says of it', async (t) => {
  scopes.tasks = () => ({ project: { embargo: null } })
  t.strictSame(idsOf(await api.get('/tasks')), [1, 4])
  await query(orm, "update project set embargo = 'until May', deleted_at = now() where id = 1")
  t.strictSame(idsOf(await api.get('/tasks')), [])
})

t.test(
  "a scope is asked once for each request, and a guest's missing id matches no owner",
  async (t) => {
    let asked = 0
    scopes.tasks = async ({ user }) => (asked++, { creator: user?.id })
    const answers = await Promise.all([
      asPerson('/tasks'),
      asPerson('/tasks', '2'),
      api.get('/tasks'),
    ])
    t.strictSame([answers.map(idsOf), asked], [[[1], [4], []], 3])
  },
)

t.test('the user is looked up without filters', async (t) => {
  t.strictSame(idsOf(await asPerson('/people', '2')), [1])
})

t.test('the service is under the filters of its EntityManager', async (t) => {
  await t.rejects(app.jsonapi.service({ em: forTenant('a') }).restore('projects', 4), {
    statusCode: 404,
  })
  t.strictSame((await app.jsonapi.service({ em: forTenant('b') }).restore('projects', 4)).counts, {
    projects: 1,
  })
})

t.test('a filter without its parameter fails, and shows nothing', async (t) => {
  assertError(t, await (await serve(t, orm, options)).api.get('/projects'), { status: 500 })
})
