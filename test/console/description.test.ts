import { defineResource, JsonApiError } from 'fastify-jsonapi-softdelete'
import t from 'tap'
import { Agent, createHelpDeskOrm, helpDesk, Macro, serveHelpDesk } from './model.js'

const orm = await createHelpDeskOrm(t)
const app = await serveHelpDesk(t, orm)

const describe = (agent?: number, server = app) =>
  server.inject({
    url: '/desk/console/description.json',
    headers: agent ? { authorization: `Bearer agent-${agent}` } : {},
  })
const resourcesFor = async (agent?: number, server = app) =>
  Object.fromEntries(
    (await describe(agent, server))
      .json()
      .resources.map((resource: any) => [resource.type, resource]),
  )

t.test('names and paths are those of the wire', async (t) => {
  const response = await describe(1)
  t.equal(response.headers['cache-control'], 'no-store')
  t.hasStrict(response.json(), {
    needsSignIn: false,
    userId: '1',
    usersType: 'agents',
    trashFilters: { with: 'all', only: 'binned' },
  })
  const { supportTickets, agents, history } = await resourcesFor(1)
  t.strictSame(supportTickets, {
    type: 'supportTickets',
    path: '/cases',
    id: { name: 'id', kind: 'number', sort: 'id', filter: 'id' },
    title: 'subject_line',
    fields: [
      {
        name: 'opened_by',
        kind: 'to-one',
        types: ['agents'],
        sort: 'opened_by.display_name',
        filter: 'opened_by.display_name',
      },
      { name: 'subject_line', kind: 'text', sort: 'subject_line', filter: 'subject_line' },
      { name: 'internal_note', kind: 'text', sort: 'internal_note', filter: 'internal_note' },
    ],
    search: ['subject_line', 'internal_note', 'opened_by.display_name'],
    searchGroups: true,
    form: [],
    toMany: [],
    inBin: true,
    defaultSort: 'subject_line',
    batchSize: 2,
    trash: { visible: true, twoStep: true },
    actions: {
      trash: '/cases/do/trash',
      restore: '/cases/do/restore',
      'restore-one': '/cases/:id/do/restore',
      'force-delete': '/cases/do/force-delete',
      'preview-delete': '/cases/do/preview-delete',
    },
  })
  t.strictSame(agents.actions, { ban: '/agents/:id/do/ban', unban: '/agents/:id/do/unban' })
  t.strictSame(history.audit, {
    action: 'action',
    subjectType: 'subject_type',
    subjectId: 'subject_id',
    createdAt: 'when',
  })
})

t.test('it leaves out what is not mounted, and what the caller would be refused', async (t) => {
  t.strictSame(Object.keys((await resourcesFor(1)).macros.actions), [
    'restore-one',
    'trash',
    'restore',
  ])
  const { supportTickets, ...others } = await resourcesFor(2)
  t.strictSame(Object.keys(others), ['agents'])
  t.equal(supportTickets.trash.visible, false)
  t.notOk(supportTickets.actions.restore)
  t.strictSame(supportTickets.fields.at(-1), { name: 'internal_note', kind: 'text' })
})

t.test('the API takes every sort and search that is offered', async (t) => {
  for (const agent of [1, 2]) {
    for (const { path, id, fields } of Object.values<any>(await resourcesFor(agent))) {
      const queries = [id, ...fields]
        .flatMap(({ kind, sort, filter }) => [
          sort && `sort=${sort}`,
          filter && kind !== 'number' && `filter[${filter}][contains]=a`,
        ])
        .filter(Boolean)
      for (const query of queries)
        t.equal(
          (
            await app.inject({
              url: `/desk${path}?${query}`,
              headers: { authorization: `Bearer agent-${agent}` },
            })
          ).statusCode,
          200,
          `${path}?${query}`,
        )
    }
  }
})

t.test(
  'a guest learns of no resource, and bad or banned credentials fail as they do at the API',
  async (t) => {
    t.match((await describe()).json(), { needsSignIn: true })
    t.strictSame(await resourcesFor(), {})
    t.equal((await describe(99)).statusCode, 401)
    await orm.em.fork().insert(Agent, { id: 3, displayName: 'Kim', level: 'lead' })
    await app.jsonapi.service().ban(3, { reason: 'Left' })
    const banned = await describe(3)
    t.strictSame([banned.statusCode, banned.json().errors[0].code], [403, 'user-banned'])
  },
)

t.test('an API without auth needs no sign-in, and a rule may refuse by throwing', async (t) => {
  const refuse = (): never => {
    throw new JsonApiError({ status: 403, title: 'No' })
  }
  const resources = [
    ...helpDesk.resources.slice(2),
    defineResource({ type: 'open', entity: Macro, policy: { read: true } }),
    defineResource({ type: 'shut', entity: Macro, policy: { read: refuse } }),
  ]
  const open = await serveHelpDesk(t, orm, { api: { auth: undefined, resources } })
  t.equal((await describe(undefined, open)).json().needsSignIn, false)
  t.strictSame(Object.keys(await resourcesFor(undefined, open)), ['open'])
})

t.test("the API's own guards cover the description, but not the page that signs in", async (t) => {
  const byRoute = await serveHelpDesk(t, orm, {
    api: { route: { onRequest: async (_request, reply) => reply.code(418).send() } },
  })
  const byHook = await serveHelpDesk(t, orm, {
    api: {
      hooks: { request: () => Promise.reject(new JsonApiError({ status: 418, title: 'Closed' })) },
    },
  })
  for (const guarded of [byRoute, byHook]) {
    t.equal((await describe(1, guarded)).statusCode, 418)
    t.equal((await guarded.inject('/desk/console/')).statusCode, 200)
  }
})
