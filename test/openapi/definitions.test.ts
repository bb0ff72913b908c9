import jsonapiOpenApi from 'fastify-jsonapi-softdelete/openapi'
import Fastify from 'fastify'
import jsonapi, { defineStoreResource } from 'fastify-jsonapi-softdelete'
import swagger from '@fastify/swagger'
import t from 'tap'
import { checkedClient } from '../support/api.js'
import { Described, lint } from './checks.js'
import { openGallery, resources } from './gallery.js'

const orm = await openGallery(t)
const UNLICENSED = { 'info-license': 'off' }

async function start(t, options = {}, openApiOptions = {}, swaggerOptions?) {
  const app = Fastify()
  t.teardown(() => app.close())
  if (swaggerOptions) await app.register(swagger, swaggerOptions)
  await app.register(jsonapi, { prefix: '/api', orm, resources, ...options })
  await app.register(jsonapiOpenApi, openApiOptions)
  return app
}

const documentOf = async (app, prefix = '/api') =>
  (await app.inject(`${prefix}/openapi.json`)).json()

t.test('the description follows unusual definitions and options', async (t) => {
  const app = await start(t, {
    memberCase: 'dash',
    actionPrefix: 'do',
    trashFilters: { with: 'all' },
    parameters: ['traceId'],
    baseUrl: 'https://art.example.test/',
    atomic: true,
  })
  const described = new Described(await documentOf(app))
  const api = checkedClient(app)
  const parameters = (id) =>
    Object.fromEntries(described.operation(id).parameters.map(({ name, schema }) => [name, schema]))
  t.strictSame(await lint(described.document, UNLICENSED), [])
  t.strictSame(described.document.servers, [{ url: 'https://art.example.test' }])
  t.strictSame(described.document.security, [])
  t.notOk(described.operation('listArtists').responses[401], 'without auth there is no 401')
  t.notOk(described.document.paths['/api/artists/{id}'].delete)
  t.strictSame(Object.keys(described.document.paths['/api/labels']), ['get'])
  t.strictSame(parameters('listArtWorks').include.items.enum, ['artist', 'artist.works'])
  t.strictSame(
    parameters('listArtists').include.items,
    { type: 'string' },
    'paths that are too many to list are not cut short',
  )
  t.hasProps(parameters('listArtWorks'), [
    'filter[all]',
    'filter[made-on][gte]',
    'filter[artist.full-name]',
    'traceId',
  ])
  t.strictSame(
    Object.keys(parameters('listArtists')).filter((name) => /^page|pin/.test(name)),
    ['page[works][size]', 'page[chunk]'],
  )
  t.hasStrict(
    described.document.components.schemas.ArtWorksCreate.properties.attributes.properties.title,
    { minLength: 2, maxLength: 50, description: 'As on the wall.' },
  )

  const outline = {
    nullable: 'a property, not a keyword',
    parts: [{ nullable: 'a property, not a keyword', parts: [] }],
  }
  const work = (attributes) => ({
    data: { type: 'art-works', attributes: { title: 'Sea', ...attributes } },
  })
  for (const [path, body, accepted] of [
    [
      '/works',
      work({ medium: 'oil', price: '1.50', 'made-on': '2020-02-29', size: [1, 2], outline }),
      true,
    ],
    ['/works', work({ medium: null, price: null }), true],
    ['/works', work({ medium: 'clay' }), false],
    ['/works', work({ size: [0, 2] }), false],
    ['/works', work({ size: [1, 2, 3] }), false],
    ['/works', work({ outline: { ...outline, parts: [{}] } }), false],
    ['/artists', { data: { type: 'artists', attributes: { 'full-name': 'Bo', pin: '1' } } }, true],
    ['/works/1/do/appraise', { meta: { outline } }, true],
    ['/works/1/do/appraise', undefined, false],
    ['/works/do/dust', undefined, true],
    ['/works/1/do/lend', undefined, true],
  ] as const) {
    const response = await api.post(path, body)
    t.strictSame(
      [
        response.statusCode < 300,
        described.requestFaults(described.find(response), body).length === 0,
        described.responseFaults(response),
      ],
      [accepted, accepted, []],
      JSON.stringify(body),
    )
  }

  const statuses = (id) =>
    Object.keys(described.operation(id).responses).filter((each) => each < '3')
  t.strictSame(['appraiseArtWorks', 'dustArtWorks', 'lendArtWorks'].map(statuses), [
    ['202'],
    ['204'],
    ['200', '201', '202', '204'],
  ])
  const makers = await api.get('/works/do/makers')
  t.match(described.responseFaults({ ...makers, document: { data: null } }), [/must be array/])

  const { data: older } = (await api.get('/artists/1')).document as any
  t.equal(older.attributes.mood, 'blue', 'a value that its schema refuses')
  t.strictSame(described.requestFaults(described.operation('updateArtists'), { data: older }), [])

  const faults: string[] = []
  for (const operation of described.operations.filter(({ method }) => method === 'GET')) {
    for (const query of [
      '',
      ...operation.parameters
        .filter(
          (each) => each.in === 'query' && (each.schema.items?.enum || each.name !== 'include'),
        )
        .flatMap((each) => described.samples(each)),
    ]) {
      const response = await api.get(
        `${operation.path.slice('/api'.length).replace('{id}', '1')}?${query}`,
      )
      const isInTrashOnly = response.statusCode === 404 && query.includes('only-trashed')
      faults.push(
        ...[
          ...described.responseFaults(response),
          ...(response.statusCode === 200 || isInTrashOnly ? [] : [response.body]),
        ].map((fault) => `${response.url}: ${fault}`),
      )
    }
  }
  t.strictSame(faults, [], 'every read takes its parameters, and answers as described')
})

t.test('options set the info and the ways to sign in, and amend the rest', async (t) => {
  const auth = { authenticate: () => null, challenge: 'Basic realm="art"' }
  t.strictSame((await documentOf(await start(t, { auth }))).components.securitySchemes, {
    BasicAuth: { type: 'http', scheme: 'basic' },
  })
  const securitySchemes = { Key: { type: 'apiKey', in: 'header', name: 'X-Key' } }
  const document = await documentOf(
    await start(
      t,
      { auth },
      {
        info: { title: 'Art' },
        securitySchemes,
        amend: (each) => (each.paths['/api/works'].get.deprecated = true),
      },
    ),
  )
  t.strictSame(document.info, { title: 'Art', version: '1.0.0' })
  t.strictSame(document.components.securitySchemes, securitySchemes)
  t.equal(document.paths['/api/works'].get.deprecated, true)
  t.strictSame(document.paths['/api/works'].get.security, [{ Key: [] }, {}])
  const described = new Described(document)
  const isOpen = (id) => described.operation(id).security.length === 2
  const open = ['createArtists', 'trashArtWorks', 'previewDeleteArtWorks', 'lendArtWorks']
  const closed = [
    'updateArtists',
    'attachArtistsLikes',
    'restoreArtWorks',
    'forceDeleteArtWorks',
    'dustArtWorks',
  ]
  t.strictSame([...open, ...closed].filter(isOpen), open)
})

t.test('hooks that guard the API guard its description, unless it has its own', async (t) => {
  const route = { onRequest: async (_request, reply) => reply.code(401).send() }
  t.equal((await (await start(t, { route })).inject('/api/openapi.json')).statusCode, 401)
  t.equal(
    (await (await start(t, { route }, { route: {} })).inject('/api/openapi.json')).statusCode,
    200,
  )
})

t.test('a nested prefix with a parameter', async (t) => {
  const app = Fastify()
  t.teardown(() => app.close())
  await app.register(
    async (scope) => {
      await scope.register(jsonapi, { prefix: '/api', orm, resources })
      await scope.register(jsonapiOpenApi)
    },
    { prefix: '/:museum' },
  )
  const document = await documentOf(app, '/louvre/api')
  t.hasStrict(document.paths['/{museum}/api/works/{id}'].get.parameters, [
    { name: 'museum', in: 'path' },
    { name: 'id', in: 'path' },
  ])
  t.strictSame(await lint(document, UNLICENSED), [])
})

t.test('a wrong registration stops start-up', async (t) => {
  await t.rejects(async () => Fastify().register(jsonapiOpenApi), /needs the main plugin/)
  await t.rejects(start(t, {}, { prefix: '/other' }), /no API is registered there/)
  await t.rejects(start(t, {}, { title: 'Art' }), /"title" is not known here/)
  for (const [answer, message] of [
    [{ type: 'painters' }, /answer.*no resource "painters"/],
    [{ many: true }, /Add a type/],
    [{ status: 404 }, /from 200 to 299/],
    [{ type: 'pens', status: 204 }, /has no document/],
    [{ meta: { type: 'thing' } }, /meta schema is not valid/],
    [{ data: 'pens' }, /"data" is not known here/],
  ] as const) {
    const actions = { fill: { on: 'collection', policy: true, answer, handler: () => undefined } }
    const pens = defineStoreResource({ type: 'pens', store: { find: () => [] }, actions } as any)
    await t.rejects(start(t, { resources: [pens] }), message)
  }
})

for (const [version, nullableDate] of Object.entries({
  '3.1.0': { type: ['string', 'null'] },
  '3.0.3': { type: 'string', nullable: true },
})) {
  t.test(`the routes join a host's OpenAPI ${version} document`, async (t) => {
    const own = { type: 'object', description: 'The host has this name already.' }
    const info = { title: 'Host', version: '1' }
    const app = await start(
      t,
      {},
      {},
      {
        hideUntagged: true,
        openapi: {
          openapi: version,
          info,
          security: [],
          servers: [{ url: '/api' }],
          components: { schemas: { Links: own } },
        },
      },
    )
    await app.register(jsonapi, { prefix: '/api/v2', orm, resources })
    await app.register(jsonapiOpenApi, { prefix: '/api/v2' })
    await app.ready()
    const document: any = app.swagger()
    const paths = [
      ...Object.keys((await documentOf(app)).paths),
      ...Object.keys((await documentOf(app, '/api/v2')).paths),
    ]
    t.strictSame(
      Object.keys(document.paths).sort(),
      paths.map((path) => path.slice('/api'.length)).sort(),
    )
    t.equal(JSON.stringify(document.components.schemas.Links), JSON.stringify(own))
    t.strictSame(await lint(document, { ...UNLICENSED, 'no-ambiguous-paths': 'off' }), [
      'no-unused-components: Component: "Links" is never used. #/components/schemas/Links',
    ])
    t.match(app.swagger({ yaml: true }), 'operationId: listArtists\n')
    t.hasStrict(
      document.components.schemas.ArtWorksResource.properties.attributes.properties.madeOn,
      nullableDate,
    )
  })
}

t.test('a Swagger 2 document gets the names of the operations', async (t) => {
  const app = await start(t, {}, {}, {})
  await app.ready()
  const { paths } = app.swagger() as any
  t.hasStrict(paths['/api/works'].get, {
    operationId: 'listArtWorks',
    summary: 'List art-works',
  })
  t.strictSame(paths['/api/works'].get.tags, ['art-works'])
  t.notOk(paths['/api/openapi.json'])
})
