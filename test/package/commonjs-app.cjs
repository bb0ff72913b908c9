/* eslint-disable @typescript-eslint/no-require-imports -- this is what it tests */
/* global process, require */
// The quick start as a CommonJS application, with every entry point.
const { EntitySchema, MikroORM } = require('@mikro-orm/postgresql')
const { Type } = require('typebox')
const { defineResource, softDeletable } = require('fastify-jsonapi-softdelete')
const { createClient } = require('fastify-jsonapi-softdelete/client')
const { testClient } = require('fastify-jsonapi-softdelete/testing')

const Post = new EntitySchema({
  name: 'Post',
  properties: { id: { type: 'integer', primary: true }, title: { type: 'string' } },
})
softDeletable(Post)

const posts = defineResource({
  type: 'posts',
  entity: Post,
  attributes: { title: { writable: true, schema: Type.String({ minLength: 1 }) } },
  policy: { read: true, create: true, trash: true, restore: true, viewTrash: true },
})

async function main() {
  const orm = await MikroORM.init({ entities: [Post], clientUrl: process.env.DATABASE_URL })
  await orm.schema.execute(await orm.schema.getUpdateSchemaSQL())
  const app = require('fastify')()
  app.register(require('fastify-jsonapi-softdelete'), { prefix: '/api', orm, resources: [posts] })
  app.register(require('fastify-jsonapi-softdelete/openapi'))
  app.register(require('fastify-jsonapi-softdelete/console'))
  app.get('/injected', async () => (await testClient(app).get('/posts')).document)
  app.get('/fetched', async () => {
    const api = createClient({ baseUrl: `${app.listeningOrigin}/api` })
    return (await api.posts.list()).data
  })
  await app.listen({ port: Number(process.env.PORT) })
}

main()
