import t from 'tap'
import { startExample } from '../support/example.js'
import { Described, lint } from './checks.js'

const { app, api: guest, users } = await startExample(t)
const admin = guest.as(users.admin)
const served = await app.inject('/api/v1/openapi.json')
const described = new Described(served.json())

const called = new Set<string>()

/** Sends a request that must have this status, and holds both sides of it against the description. */
async function call(t, status, method, path, body?, { client = admin, headers = {} } = {}) {
  const response = await client.request(method, path, { body, headers })
  const operation = described.find(response)
  if (status < 300) called.add(operation.operationId)
  const faults = [
    ...(status < 300 ? described.requestFaults(operation, body) : []),
    ...described.responseFaults(response),
  ]
  t.strictSame(
    { status: response.statusCode, faults },
    { status, faults: [] },
    `${method} ${path}`,
    { body: response.body },
  )
  return response
}

t.test('the description is OpenAPI 3.1, and the linter has nothing to say', async (t) => {
  t.match(served, { statusCode: 200, headers: { 'content-type': /^application\/json/ } })
  t.equal(described.document.openapi, '3.1.0')
  t.strictSame(await lint(described.document), [])
  t.match(
    await lint({ ...described.document, paths: { '/{id}': { get: { responses: {} } } } }),
    [/./],
    'the linter can fail',
  )
})

t.test('each described operation is mounted', async (t) => {
  t.strictSame(
    described.operations.filter(
      ({ method, path }) => !app.hasRoute({ method, url: path.replace('{id}', ':id') }),
    ),
    [],
  )
})

const to = (type, id) => ({ data: { type, id: String(id) } })
const FIELDS = {
  users: { attributes: { name: 'Eve', email: 'eve@example.test', password: 'long enough' } },
  posts: {
    attributes: { title: 'T', slug: 'tour', content: '', publishedAt: null },
    relationships: { tags: { data: [to('tags', 1).data] } },
  },
  comments: {
    attributes: { content: 'C' },
    relationships: { post: to('posts', 1), parent: { data: null } },
  },
  reviews: {
    id: '00000000-0000-4000-8000-000000000001',
    attributes: { rating: 3 },
    relationships: { post: to('posts', 1) },
  },
  lists: { attributes: { name: 'L' } },
  tags: { attributes: { name: 'tour' } },
  sites: { attributes: { name: 'S', domain: 'site.example.test' } },
}

t.test('a tour of every operation agrees with the description', async (t) => {
  const offered = (method, path) =>
    described.operations.find((each) => each.method === method && each.path === `/api/v1${path}`)
  for (const [type, fields] of Object.entries(FIELDS)) {
    const create = async () =>
      (await call(t, 201, 'POST', `/${type}`, { data: { type, ...fields } })).document.data!['id']
    let id = await create()
    const visit = async (status, method, path, body?) =>
      offered(method, `/${type}${path}`) &&
      call(t, status, method, `/${type}${path.replace('{id}', id)}`, body)
    const several = () => ({ data: [{ type, id }], meta: { reason: 'Why not' } })
    await visit(200, 'PATCH', '/{id}', { data: { type, id, attributes: fields.attributes } })
    for (const { path } of described.operations.filter(
      (each) =>
        each.method === 'PATCH' && each.path.startsWith(`/api/v1/${type}/{id}/relationships/`),
    )) {
      const below = path.slice(`/api/v1/${type}`.length)
      const { data } = (await visit(200, 'GET', below))!.document
      for (const method of ['PATCH', 'POST', 'DELETE']) await visit(204, method, below, { data })
    }
    await visit(200, 'POST', '/{id}/-actions/publish')
    await visit(200, 'POST', '/{id}/-actions/ban', { meta: { reason: 'Spam' } })
    await visit(200, 'POST', '/{id}/-actions/unban')
    await visit(200, 'POST', '/{id}/-actions/trash')
    await visit(200, 'POST', '/{id}/-actions/restore', {
      data: { type, id, attributes: fields.attributes },
      meta: { skipConflicts: true },
    })
    for (const action of ['preview-delete', 'trash', 'restore'])
      await visit(200, 'POST', `/-actions/${action}`, several())
    await visit(200, 'POST', '/{id}/-actions/anonymize')
    await visit(200, 'DELETE', '/-actions/purge', { meta: { dryRun: true } })
    if (await visit(200, 'POST', '/-actions/force-delete', several())) id = await create()
    if (await visit(204, 'DELETE', '/{id}/-actions/force-delete')) id = await create()
    await visit(204, 'DELETE', '/{id}')
  }
  await call(t, 201, 'POST', '/sites', { data: { type: 'sites', id: 'kept', ...FIELDS.sites } })

  const atomic = 'application/vnd.api+json; ext="https://jsonapi.org/ext/atomic"'
  const batch = (status, operations) =>
    call(
      t,
      status,
      'POST',
      '/operations',
      { 'atomic:operations': operations },
      { headers: { 'content-type': atomic } },
    )
  const tag = { type: 'tags', lid: 'new' }
  await batch(200, [
    { op: 'add', data: { ...tag, attributes: { name: 'batch' } } },
    { op: 'update', data: { ...tag, attributes: { name: 'renamed' } } },
    { op: 'add', ref: { type: 'posts', id: '1', relationship: 'tags' }, data: [tag] },
    { op: 'remove', ref: tag },
  ])
  await batch(204, [{ op: 'update', href: '/api/v1/posts/2/relationships/tags', data: [] }])

  const spare = await admin.create('tags', { attributes: { name: 'spare' } })
  const trashed = await admin.action('tags', spare.document.data!['id'], 'trash')
  await call(t, 200, 'POST', '/tags/-actions/trash?filter[name]=none', { meta: { dryRun: true } })

  for (const { path, parameters } of described.operations.filter(
    ({ method }) => method === 'GET',
  )) {
    const below = path.slice('/api/v1'.length)
    const { id } = (await admin.get(`/${below.split('/')[1]}`)).document.data![0]
    const include = parameters.find(({ name }) => name === 'include')?.schema.items.enum.slice(0, 8)
    await call(t, 200, 'GET', below.replace('{id}', id) + (include ? `?include=${include}` : ''))
  }
  await call(t, 200, 'POST', `/changes/${trashed.headers['change-id']}/-actions/undo`)
  t.strictSame(
    described.operations.map(({ operationId }) => operationId).filter((id) => !called.has(id)),
    [],
    'no operation was left out',
  )
})

t.test('so do the other shapes of an answer', async (t) => {
  const { headers } = await call(
    t,
    200,
    'GET',
    '/posts/1?withCount=comments&fields[posts]=comments',
  )
  await call(t, 304, 'GET', '/posts/1?withCount=comments&fields[posts]=comments', undefined, {
    headers: { 'if-none-match': headers.etag },
  })
  for (const path of [
    '/posts?filter[and][0][permalink]=welcome',
    '/posts?filter[and][0][permalink]=none',
    '/users/3/relationships/posts?filter[and][0][permalink]=welcome',
    '/comments?page[size]=1',
    '/users',
  ]) {
    await call(t, 200, 'GET', path, undefined, { client: guest })
  }
  await call(t, 200, 'PATCH', '/posts/1', {
    data: { type: 'posts', id: '1', attributes: { deletedAt: new Date().toISOString() } },
  })
  t.match(
    (await call(t, 200, 'GET', '/comments?filter[only-trashed]=true')).document.data![0].meta.trash,
    { inherited: true },
  )
  await call(t, 200, 'POST', '/posts/1/-actions/restore')
})

t.test('so do errors', async (t) => {
  const tag = (attributes, type = 'tags') => ({ data: { type, id: '1', attributes } })
  await call(t, 400, 'GET', '/posts?sort=colour')
  await call(t, 401, 'GET', '/audit-events', undefined, { client: guest })
  await call(t, 403, 'PATCH', '/tags/1', tag({}), { client: guest.as(users.bob) })
  await call(t, 404, 'GET', '/posts/999')
  await call(t, 406, 'GET', '/posts', undefined, {
    headers: { accept: 'application/vnd.api+json; version=1' },
  })
  await call(t, 409, 'PATCH', '/tags/1', tag({}, 'posts'))
  await call(t, 412, 'PATCH', '/tags/1', tag({}), { headers: { 'if-match': '"old"' } })
  await call(t, 413, 'PATCH', '/tags/1', tag({ name: 'x'.repeat(2 ** 20) }))
  await call(t, 415, 'PATCH', '/tags/1', tag({}), { headers: { 'content-type': 'text/plain' } })
  await call(t, 422, 'PATCH', '/tags/1', tag({ name: '' }))
})

t.test('an operation requires credentials exactly when a guest is refused', async (t) => {
  const wrong: string[] = []
  for (const { operationId, method, path, security } of described.operations) {
    const below = path.slice('/api/v1'.length)
    const type = below.split('/')[1]
    const needsCredentials = security.every((each) => 'BearerAuth' in each)
    if (method !== 'GET') {
      if (!needsCredentials) wrong.push(operationId)
      continue
    }
    const [{ id }] = (await admin.get(`/${type}`)).document.data as any
    const { statusCode } = await guest.get(below.replace('{id}', id))
    if (needsCredentials !== (statusCode === 401)) wrong.push(`${operationId}: ${statusCode}`)
  }
  t.strictSame(wrong, [], 'the example lets a guest write nothing')
})

t.test('each resource can be sent back as it was fetched', async (t) => {
  for (const type of Object.keys(FIELDS)) {
    const [data] = (await admin.get(`/${type}`)).document.data as any
    await call(t, 200, 'PATCH', `/${type}/${data.id}`, { data })
  }
})

t.test('what the server refuses, the description refuses', async (t) => {
  const review = (attributes, relationships = { post: to('posts', 2) }) => ({
    data: { type: 'reviews', attributes, relationships },
  })
  const bodies = [
    review({ rating: 6 }),
    review({ rating: '3' }),
    review({ rating: null }),
    review({}),
    review({ rating: 3, stars: 3 }),
    review({ rating: 3 }, {} as any),
    review({ rating: 3, createdAt: '2024-01-01T00:00:00Z' }),
    review({ rating: 3 }, { post: to('tags', 1) }),
    review({ rating: 3 }, { post: { data: null as any } }),
    undefined,
  ]
  for (const body of bodies) {
    t.ok((await admin.post('/reviews', body)).statusCode >= 400)
    t.not(
      described.requestFaults(described.operation('createReviews'), body).length,
      0,
      JSON.stringify(body),
    )
  }
  const post = await guest.get('/posts/1')
  t.match(
    described.responseFaults({
      ...post,
      document: { data: { type: 'posts', id: '1', attributes: { title: 5 } } },
    }),
    [/title must be string/],
  )
  t.notMatch(JSON.stringify(described.document.components.schemas.UsersResource), /password/)
})

t.test('every described query parameter is accepted, with each value that it lists', async (t) => {
  const tried = new Set<object>()
  const refused: string[] = []
  for (const { path, parameters } of described.operations.filter(
    ({ method }) => method === 'GET',
  )) {
    const below = path.slice('/api/v1'.length)
    const { id } = (await admin.get(`/${below.split('/')[1]}`)).document.data![0]
    const families = new Set<string>()
    for (const parameter of parameters.filter(
      (each) => each.in === 'query' && !/^page\[(after|before)/.test(each.name),
    )) {
      // Shared parameters are tried in full once; after that, one of each family shows that the route takes it.
      const [family] = parameter.name.split('[')
      const samples = described
        .samples(parameter)
        .slice(0, !tried.has(parameter) ? Infinity : families.has(family) ? 0 : 1)
      tried.add(parameter)
      families.add(family)
      // A list parameter takes its values several at a time.
      while (samples.length > 0) {
        const { statusCode, url, document } = await admin.get(
          `${below.replace('{id}', id)}?${samples.splice(0, /include|fields/.test(family) ? 40 : 1).join('&')}`,
        )
        if (statusCode !== 200) refused.push(`${url}: ${document.errors![0].detail}`)
      }
    }
  }
  t.strictSame(refused, [])
})

t.test('every filter, sort and include that the server allows is described', async (t) => {
  for (const { path, parameters } of described.operations.filter(
    (each) =>
      each.method === 'GET' && each.path.split('/').length === 4 && !each.path.endsWith('/bin'),
  )) {
    const allowed = async (query) =>
      (await admin.get(`${path.slice('/api/v1'.length)}?${query}`)).document.errors![0].meta!
        .allowed as string[]
    const listed = (name) => parameters.find((each) => each.name === name)?.schema.items.enum ?? []
    const missing = [
      ...(await allowed('filter[none]=1')).filter(
        (name) =>
          !parameters.some((each) => each.name.replace('[and][0]', '') === `filter[${name}]`),
      ),
      ...(await allowed('filter[id][none]=1')).filter(
        (name) => !parameters.some((each) => each.name === `filter[id][${name}]`),
      ),
      ...(await allowed('sort=none')).filter((name) => !listed('sort').includes(name)),
      ...(await allowed('include=none')).filter((name) => !listed('include').includes(name)),
    ]
    t.strictSame(missing, [], path)
  }
})

t.test('so is every parameter, filter and operator of the bin', async (t) => {
  const names: string[] = described.operation('listBin').parameters.map(({ name }) => name)
  const missing = async (query, nameOf) =>
    ((await admin.get(`/bin?${query}`)).document.errors![0].meta!.allowed as string[])
      .map(nameOf)
      .filter((wanted) => !names.some((name) => name === wanted || name.startsWith(`${wanted}[`)))
  t.strictSame(await missing('none=1', (name) => name), [])
  t.strictSame(await missing('filter[none]=1', (name) => `filter[${name}]`), [])
  for (const family of ['at', 'purgeAt', 'under'])
    t.strictSame(
      await missing(`filter[${family}][none]=1`, (name) => `filter[${family}][${name}]`),
      [],
    )
})

t.test(
  "the reference page has the API and the host's routes, and loads nothing from elsewhere",
  async (t) => {
    const page = await app.inject('/docs')
    const assets = [...page.body.matchAll(/(?:src|href)="(.*?)"/g)].map(
      ([, url]) => new URL(url, 'http://localhost/docs'),
    )
    t.ok(assets.length > 2)
    for (const { host, pathname } of assets)
      t.strictSame([host, (await app.inject(pathname)).statusCode], ['localhost', 200], pathname)
    const { paths } = (await app.inject('/docs/json')).json()
    t.ok(paths['/auth/login'].post)
    t.strictSame(
      Object.fromEntries(
        Object.entries(paths).filter(
          ([path]) => path.startsWith('/api/v1/') && !path.includes('/console'),
        ),
      ),
      described.document.paths,
    )
  },
)
