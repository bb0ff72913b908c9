import jwt from '@fastify/jwt'
import Fastify from 'fastify'
import jsonapi, {
  defineResource,
  JsonApiError,
  type JsonApiOptions,
  respond,
} from 'fastify-jsonapi-softdelete'
import { assertError, type TestClient } from 'fastify-jsonapi-softdelete/testing'
import t from 'tap'
import { checkedClient, serve } from '../support/api.js'
import { createOrm, type HasTeardown } from '../support/database.js'
import { entities, List, owner, query, reset, signedIn, staff, User } from './model.js'

const statements: string[] = []
const orm = await createOrm(t, entities, {
  debug: ['query'],
  logger: (line: string) => void statements.push(line),
})
t.beforeEach(() => reset(orm, "insert into lists (id, name) values (1, 'One')"))

const users = defineResource<any>({ type: 'users', entity: User, policy: { read: true } })
const lists = defineResource<any, any, any, any>({
  type: 'lists',
  entity: List,
  attributes: { name: { writable: true } },
  policy: { read: true, update: signedIn },
  actions: {
    caller: {
      on: 'collection',
      method: 'GET',
      policy: true,
      handler: ({ user }: any) => respond.meta({ user }),
    },
  },
})

const ask = (api: TestClient, headers: Record<string, string> = {}) =>
  api.request('GET', '/lists/-actions/caller', { headers })
const caller = async (api: TestClient, headers?: Record<string, string>): Promise<any> =>
  (await ask(api, headers)).document.meta?.user
const bearer = (token: string) => ({ authorization: `Bearer ${token}` })

async function withJwt(
  t: HasTeardown,
  jwtOptions: object | undefined,
  auth: JsonApiOptions['auth'] = { users },
) {
  const app = Fastify()
  t.teardown(() => app.close())
  // What @fastify/cookie would do.
  app.addHook(
    'onRequest',
    async (request) =>
      void Object.assign(request, {
        cookies: Object.fromEntries(new URLSearchParams(request.headers.cookie)),
        unsignCookie: () => ({ valid: false }),
      }),
  )
  if (jwtOptions) await app.register(jwt, { secret: 'a secret for tests', ...jwtOptions })
  await app.register(jsonapi, { prefix: '/api', orm, resources: [users, lists], auth })
  return { app, api: checkedClient(app) }
}

t.test("no token is a guest, and a token is its user's row", async (t) => {
  const { api } = await withJwt(t, {})
  t.equal(await caller(api), null)
  t.equal(await caller(api, { cookie: 'theme=dark' }), null)
  t.match(await caller(api.as(staff)), { id: 3, name: 'Staff', role: 'staff' })
})

t.test('a refused guest is told how to sign in', async (t) => {
  const { api } = await withJwt(t, {})
  const response = await api.update('lists', 1, { attributes: { name: 'Two' } })
  assertError(t, response, { status: 401, code: 'unauthenticated' })
  t.equal(response.headers['www-authenticate'], 'Bearer')
})

t.test('credentials that do not hold are 401, even where a guest may read', async (t) => {
  const { app, api } = await withJwt(t, {})
  await query(orm, 'update users set deleted_at = now() where id = 2')
  const unsigned = `${[{ alg: 'none' }, { sub: '1' }].map((part) => Buffer.from(JSON.stringify(part)).toString('base64url')).join('.')}.`
  const headers = {
    'not a token': 'Bearer nonsense',
    'no token after the scheme': 'Bearer',
    'another scheme': 'Basic YTpi',
    unsigned: `Bearer ${unsigned}`,
    'another key': `Bearer ${app.jwt.sign({ sub: '1' }, { key: 'another secret' })}`,
    expired: `Bearer ${app.jwt.sign({ sub: '1', exp: 1 })}`,
    'not valid yet': `Bearer ${app.jwt.sign({ sub: '1', nbf: 4e9 })}`,
    'no subject': `Bearer ${app.jwt.sign({ name: 'Owner' })}`,
    'a subject that is no id': `Bearer ${app.jwt.sign({ sub: "1' or true" })}`,
    'a missing user': `Bearer ${app.jwt.sign({ sub: '99' })}`,
    'a trashed user': `Bearer ${app.jwt.sign({ sub: '2' })}`,
  }
  for (const [name, authorization] of Object.entries(headers)) {
    const {
      statusCode,
      document,
      headers: { 'www-authenticate': challenge },
    } = await ask(api, { authorization })
    t.strictSame(
      [statusCode, document.errors?.[0]?.code, challenge],
      [401, 'invalid-token', 'Bearer error="invalid_token"'],
      name,
    )
  }
})

t.test('the user is loaded once for a request, and again for the next', async (t) => {
  const { api } = await serve(t, orm, {
    resources: [users, lists],
    auth: { users },
    route: { preHandler: async (request) => void (await request.server.jsonapi.context(request)) },
  })
  statements.length = 0
  t.equal((await api.as(owner).update('lists', 1, { attributes: { name: 'Two' } })).statusCode, 200)
  t.equal(statements.filter((line) => line.includes('"users"')).length, 1)
  await query(orm, "update users set role = 'staff' where id = 1")
  t.match(await caller(api.as(owner)), { role: 'staff' })
})

t.test("the host's @fastify/jwt options hold", async (t) => {
  const token = (await withJwt(t, {})).app.jwt.sign({ sub: '1', uid: 3 })
  t.match(
    await caller((await withJwt(t, {}, { users, idClaim: 'uid' })).api, bearer(token)),
    { id: 3 },
    'idClaim',
  )
  t.match(
    await caller((await withJwt(t, { formatUser: () => ({ nick: 'o' }) })).api, bearer(token)),
    { id: 1 },
    'formatUser does not lose the claims',
  )
  t.match(
    await caller(
      (await withJwt(t, { verify: { complete: true }, decode: { complete: true } })).api,
      bearer(token),
    ),
    { id: 1 },
    'complete',
  )
  assertError(t, await ask((await withJwt(t, { trusted: async () => false })).api, bearer(token)), {
    status: 401,
  })
  assertError(
    t,
    await ask(
      (await withJwt(t, { verify: { allowedIss: 'us', requiredClaims: ['iss'] } })).api,
      bearer(token),
    ),
    { status: 401 },
  )

  const extracting = (
    await withJwt(t, { verify: { extractToken: (request: any) => request.headers['x-token'] } })
  ).api
  t.match(await caller(extracting, { 'x-token': token }), { id: 1 }, 'extractToken')
  t.equal(await caller(extracting), null)
  assertError(t, await ask(extracting, { 'x-token': 'nonsense' }), { status: 401 })

  const byCookie = (await withJwt(t, { cookie: { cookieName: 'token', signed: false } })).api
  t.match(await caller(byCookie, { cookie: `token=${token}` }), { id: 1 }, 'cookie')
  t.equal(await caller(byCookie, { cookie: 'theme=dark' }), null)
  assertError(t, await ask(byCookie, { cookie: 'token=nonsense' }), { status: 401 })
  assertError(
    t,
    await ask((await withJwt(t, { cookie: { cookieName: 'token', signed: true } })).api, {
      cookie: 'token=tampered',
    }),
    { status: 401 },
  )
})

t.test('without a users resource, the token is the user', async (t) => {
  const { app, api } = await withJwt(t, { formatUser: ({ sub }: any) => ({ account: sub }) }, {})
  t.strictSame(await caller(api, bearer(app.jwt.sign({ sub: 'elsewhere|7' }))), {
    account: 'elsewhere|7',
  })
})

t.test("the host's own authenticate needs no @fastify/jwt", async (t) => {
  const answers: Record<string, any> = {
    id: 1,
    text: '3',
    object: { id: 2, plan: 'gold' },
    none: null,
    false: false,
    missing: 99,
  }
  const { api } = await withJwt(t, undefined, {
    users,
    challenge: 'ApiKey',
    async authenticate({ headers: { 'x-key': key = 'none' } }) {
      if (key === 'broken') throw new Error('The session store is down.')
      if (key === 'foreign') throw Object.assign(new Error('No such key.'), { statusCode: 401 })
      if (!((key as string) in answers))
        throw new JsonApiError({ status: 401, detail: 'No such key.' })
      return answers[key as string]
    },
  })
  t.match(await caller(api, { 'x-key': 'id' }), { name: 'Owner' })
  t.match(await caller(api, { 'x-key': 'text' }), { name: 'Staff' })
  t.strictSame(await caller(api, { 'x-key': 'object' }), { id: 2, plan: 'gold' })
  t.equal(await caller(api), null)
  t.equal(await caller(api, { 'x-key': 'false' }), null)
  for (const key of ['unknown', 'foreign', 'missing'])
    t.match(
      await ask(api, { 'x-key': key }),
      { statusCode: 401, headers: { 'www-authenticate': /^ApiKey$/ } },
      key,
    )
  assertError(t, await ask(api, { 'x-key': 'broken' }), { status: 500 })

  await query(
    orm,
    'update users set banned_at = now() where id = 2; update users set deleted_at = now() where id = 1',
  )
  assertError(t, await ask(api, { 'x-key': 'object' }), { status: 403, code: 'user-banned' })
  assertError(t, await ask(api, { 'x-key': 'id' }), { status: 401 })
})

t.test('an API without users ignores credentials, and refuses with 403', async (t) => {
  const app = Fastify()
  t.teardown(() => app.close())
  await app.register(jsonapi, { prefix: '/api', orm, resources: [lists] })
  const api = checkedClient(app)
  t.equal(await caller(api, bearer('nonsense')), null)
  const refused = await api.update('lists', 1, { attributes: { name: 'Two' } })
  assertError(t, refused, { status: 403, code: 'forbidden' })
  t.notOk(refused.headers['www-authenticate'])
})

t.test('auth with neither @fastify/jwt nor authenticate stops start-up', async (t) => {
  const { app } = await withJwt(t, undefined)
  await t.rejects(async () => app.ready(), /needs @fastify\/jwt/)
})

t.test('a guest behind Basic auth is a guest where tokens come from elsewhere', async (t) => {
  const cookie = { cookieName: 'token', signed: false }
  const basic = { authorization: 'Basic YTpi' }
  const { app, api } = await withJwt(t, { cookie, verify: { onlyCookie: true } })
  const token = app.jwt.sign({ sub: '1' })
  t.equal(await caller(api, basic), null)
  t.equal(await caller(api, bearer(token)), null, 'onlyCookie ignores the header')
  t.equal((await caller(api, { ...basic, cookie: `token=${token}` })).id, 1)
  assertError(t, await ask(api, { ...basic, cookie: 'token=nonsense' }), { status: 401 })

  const extractToken = (request: any) => request.headers['x-token']
  for (const options of [{ cookie }, { verify: { extractToken } }]) {
    const { api } = await withJwt(t, options)
    t.equal(await caller(api, basic), null)
    assertError(t, await ask(api, bearer('nonsense')), { status: 401 })
  }
})
