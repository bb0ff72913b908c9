import Fastify from 'fastify'
import jsonapi, { defineStoreResource } from 'fastify-jsonapi-softdelete'
import t from 'tap'
import { Buoy } from '../types/cases/client-resources.js'
import { createOrm } from '../support/database.js'

const orm = await createOrm(t, [Buoy])
const resources = [
  defineStoreResource({ type: 'articles', store: { find: () => [] }, policy: { read: true } }),
]
const api = (app) => app.register(jsonapi, { prefix: '/api', orm, resources })
const host =
  (url: string, options = {}) =>
  (app) =>
    app.register(async (child) => child.get(url, options, async () => 'host'), { prefix: '/api' })

async function start(t, ...steps) {
  const app = Fastify()
  t.teardown(() => app.close())
  for (const step of steps) await step(app)
  return app.ready()
}

t.test(
  'a route of the host at one of our URLs names the remedy, whichever comes first',
  async (t) => {
    const clash = {
      name: 'DefinitionError',
      message:
        /"articles".*another route at GET \/api\/articles\/:id\. Register the API under another prefix/,
    }
    await t.rejects(start(t, host('/articles/:slug'), api), clash)
    await t.rejects(start(t, api, host('/articles/:slug')), clash)
  },
)

t.test('routes that the router tells apart go on side by side', async (t) => {
  const versioned = host('/articles/:slug', { constraints: { version: '1.0.0' } })
  const app = await start(t, api, versioned, host('/articles/feed'), host('/articles/:id(^x\\d+)'))
  for (const request of [
    { url: '/api/articles/feed' },
    { url: '/api/articles/x1' },
    { url: '/api/articles/1', headers: { 'accept-version': '1.0.0' } },
  ])
    t.equal((await app.inject(request)).body, 'host')
})
