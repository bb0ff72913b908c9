import Fastify from 'fastify'
import jsonapi, {
  defineResource,
  errorHandler,
  JsonApiError,
  rejectBanned,
  respond,
} from 'fastify-jsonapi-softdelete'
import t from 'tap'
import { serve } from '../support/api.js'
import { checkResponse } from '../support/check-response.js'
import { createOrm } from '../support/database.js'
import { entities, List, other, owner, reset } from './model.js'
import { serveSite } from './site.js'

const JSON_API = 'application/vnd.api+json'
const orm = await createOrm(t, entities)
await reset(
  orm,
  `
  update users set banned_at = now(), ban_reason = 'Spam' where id = 2;
  insert into posts (id, name, author_id, draft) values (1, 'Public', 1, false), (2, 'Draft', 1, true);
  insert into lists (id, name) values (1, 'One')`,
)

const lists = defineResource<any, any>({
  type: 'lists',
  entity: List,
  attributes: { name: {} },
  policy: { read: true },
})

let handled = 0
const { app } = await serveSite(t, orm, undefined, {
  host(app) {
    const whoami = async (request: any) => ({
      handled: ++handled,
      id: ((await app.jsonapi.context(request)).user as any)?.id ?? null,
    })
    app.get('/me', { preHandler: rejectBanned }, whoami)
    app.get('/open', whoami)
    void app.register(async (guarded) => {
      guarded.addHook('preHandler', rejectBanned)
      guarded.addHook(
        'onSend',
        async (_request, _reply, payload) =>
          new Promise((resolve) => setImmediate(resolve, payload)),
      )
      guarded.post('/upload', whoami)
      guarded.post('/appeal', { config: { allowBanned: true } }, whoami)
    })
    app.get('/featured', async (_request, reply) =>
      app.jsonapi.send(
        reply,
        respond.data('posts', [2, 1], { meta: { picked: true }, headers: { 'x-picked': 'yes' } }),
      ),
    )
    app.get('/byline', async (_request, reply) =>
      app.jsonapi.send(reply, respond.related('posts', 1, 'author')),
    )
    app.post('/quick-post', async (request, reply) => {
      const { operations } = await app.jsonapi.context(request)
      return app.jsonapi.send(
        reply,
        respond.created(
          'posts',
          await operations.create('posts', { attributes: { name: 'Quick' } }),
        ),
      )
    })
  },
})

function call(method: 'GET' | 'POST', url: string, user?: object | string) {
  const token = typeof user === 'object' ? app.jwt.sign(app.jsonapi.tokenClaims(user)) : user
  return app.inject({ method, url, headers: token ? { authorization: `Bearer ${token}` } : {} })
}

t.test("rejectBanned guards the host's routes", async (t) => {
  t.match((await call('GET', '/me', owner)).json(), { id: 1 })
  t.equal((await call('GET', '/me')).json().id, null, 'a guest passes')
  handled = 0
  for (const response of [await call('GET', '/me', other), await call('POST', '/upload', other)]) {
    checkResponse(response)
    t.match(
      [response.statusCode, response.json().errors],
      [403, [{ code: 'user-banned', meta: { reason: 'Spam' } }]],
    )
  }
  t.match(await call('GET', '/me', 'nonsense'), {
    statusCode: 401,
    headers: { 'www-authenticate': /invalid_token/ },
  })
  t.equal(handled, 0, 'no handler ran')
  t.match((await call('POST', '/appeal', other)).json(), { id: 2 }, 'an exempt route')
  t.equal((await call('POST', '/appeal', 'nonsense')).statusCode, 401)
})

t.test('it finds the API that has users, and fails when none has', async (t) => {
  const host = (app: any) => app.get('/me', { preHandler: rejectBanned }, async () => 'in')
  const second = await serveSite(t, orm, undefined, {
    host: (app) => host(app).register(jsonapi, { prefix: '/public', orm, resources: [lists] }),
  })
  const authorization = `Bearer ${second.app.jwt.sign({ sub: '2' })}`
  t.equal((await second.app.inject({ url: '/me', headers: { authorization } })).statusCode, 403)
  const none = await serve(t, orm, { resources: [lists], host })
  t.match((await none.app.inject('/me')).json(), { statusCode: 500, message: /auth option/ })
})

t.test('context refuses bad credentials by itself', async (t) => {
  t.match(await call('GET', '/open', 'nonsense'), {
    statusCode: 401,
    headers: { 'www-authenticate': /invalid_token/ },
  })
})

t.test(
  "send renders as the caller, with include and fields, beside the host's own parameters",
  async (t) => {
    const asGuest = await call('GET', '/featured?campaign=1&fields[posts]=name')
    checkResponse(asGuest)
    t.strictSame(
      asGuest.json().data.map((each: any) => each.attributes),
      [{ name: 'Public' }],
    )
    t.match(asGuest, { headers: { 'content-type': JSON_API, 'x-picked': 'yes' } })
    t.match((await call('GET', '/featured?include=author', owner)).json(), {
      data: [{ id: '2', links: { self: /\/api\/posts\/2$/ } }, { id: '1' }],
      included: [{ type: 'users', id: '1' }],
      meta: { picked: true },
    })
    t.equal((await call('GET', '/featured?include=nothing')).statusCode, 400)
    t.match((await call('GET', '/byline')).json(), {
      data: { type: 'users', id: '1' },
      links: { self: /\/byline$/ },
    })
  },
)

t.test('operations in a host route are under the policies', async (t) => {
  t.equal((await call('POST', '/quick-post')).statusCode, 401)
  t.equal((await call('POST', '/quick-post', other)).statusCode, 403)
  t.match(await call('POST', '/quick-post', owner), {
    statusCode: 201,
    headers: { location: /\/api\/posts\/100$/ },
  })
})

t.test('at picks a registration by its prefix', async (t) => {
  const renamed = defineResource<any, any>({
    type: 'lists',
    entity: List,
    attributes: { title: { property: 'name' } },
    policy: { read: true },
  })
  const { app } = await serve(t, orm, {
    resources: [renamed],
    async host(app) {
      await app.register(jsonapi, { prefix: '/old', orm, resources: [lists] })
      app.get('/pick', async (request: any, reply) =>
        app.jsonapi.at(request.query.prefix).send(reply, respond.data('lists', 1)),
      )
    },
  })
  t.strictSame((await app.inject('/pick?prefix=/old')).json().data.attributes, { name: 'One' })
  t.strictSame((await app.inject('/pick?prefix=/api/')).json().data.attributes, { title: 'One' })
  t.throws(() => app.jsonapi.at('/new'), /Use one of: "\/old", "\/api"/)
})

class OutOfStock extends Error {}

async function failing(t: any, options?: Parameters<typeof errorHandler>[0]) {
  const thrown: Record<string, unknown> = {
    own: new JsonApiError({ status: 409, code: 'busy', detail: 'Try later.' }),
    mapped: new OutOfStock('None left.'),
    secret: new Error('The password is hunter2.'),
    plain: { statusCode: 429, message: 'Slow down.' },
  }
  const { app } = await serve(t, orm, {
    resources: [lists],
    errors: {
      mappers: [
        (error) =>
          error instanceof OutOfStock
            ? new JsonApiError({ status: 410, detail: error.message })
            : undefined,
      ],
    },
    host(app) {
      app.setErrorHandler((_error, _request, reply) => reply.code(418).send('the parent'))
      void app.register(async (child) => {
        child.setErrorHandler(errorHandler(options))
        for (const url of ['/fail/:kind', '/api/fail/:kind', '/apiary/:kind'])
          child.get(url, async (request: any) => Promise.reject(thrown[request.params.kind]))
        child.post(
          '/checked',
          { schema: { body: { type: 'object', required: ['name'] } } },
          async () => 'fine',
        )
      })
    },
  })
  return {
    app,
    status: async (url: string, accept = '*/*') =>
      (await app.inject({ url, headers: { accept } })).statusCode,
  }
}

t.test(
  'errorHandler answers clients that accept JSON:API, and leaves the rest to its parent',
  async (t) => {
    const { status } = await failing(t)
    t.strictSame(
      [
        await status('/fail/own', JSON_API),
        await status('/fail/own', `text/html, ${JSON_API}`),
        await status('/api/fail/own'),
      ],
      [409, 409, 409],
    )
    t.strictSame(
      [
        await status('/fail/own'),
        await status('/fail/own', 'application/json'),
        await status('/apiary/own'),
      ],
      [418, 418, 418],
    )
    t.equal(await status('/fail/plain'), 429, 'a thrown object that is no Error is still a failure')
  },
)

t.test("or every client, with the plugin's mappers", async (t) => {
  const { app } = await failing(t, { when: 'always' })
  const responses = await Promise.all(
    ['own', 'mapped', 'secret', 'plain'].map((kind) => app.inject(`/fail/${kind}`)),
  )
  for (const response of responses) checkResponse(response)
  t.strictSame(
    responses.map(({ statusCode }) => statusCode),
    [409, 410, 500, 429],
  )
  t.notMatch(responses[2]?.body, /hunter2/)
  t.match((await app.inject({ method: 'POST', url: '/checked', payload: {} })).json().errors, [
    { status: '422', source: { pointer: '/name' } },
  ])
})

t.test('or those that a predicate picks', async (t) => {
  const { status } = await failing(t, {
    when: (request, error) => request.url.startsWith('/fail') && error instanceof OutOfStock,
  })
  t.strictSame(
    [
      await status('/fail/mapped'),
      await status('/fail/own', JSON_API),
      await status('/apiary/mapped'),
    ],
    [410, 418, 418],
  )
})

t.test('it works without the plugin', async (t) => {
  const app = Fastify()
    .setErrorHandler(errorHandler({ when: 'always' }))
    .get('/', async () => Promise.reject(new JsonApiError({ status: 403, detail: 'No.' })))
  t.teardown(() => app.close())
  const response = await app.inject('/')
  checkResponse(response)
  t.equal(response.statusCode, 403)
})
