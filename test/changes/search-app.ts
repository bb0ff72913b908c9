// A blog with the indexer of the how-to. Its index is a folder with a file for each post.
import { rm, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { MikroORM } from '@mikro-orm/postgresql'
import Fastify from 'fastify'
import jsonapi, { softDeletable } from 'fastify-jsonapi-softdelete'
import { entity, open, text, toMany, toOne, writable } from '../trash/support.js'
import { enqueueReindex, startIndexer } from './search-index.js'

const [clientUrl, folder] = process.argv.slice(2)
process.on('disconnect', () => process.exit())

const Blog = entity('Blog', { posts: toMany(() => Post, 'blog') })
const Post = entity('Post', { title: text, blog: toOne(() => Blog) })
softDeletable(Blog)
softDeletable(Post, { parents: ['blog'] })
const orm = await MikroORM.init({ entities: [Blog, Post], clientUrl })
await orm.em.execute((await orm.schema.getUpdateSchemaSQL({ safe: true, wrap: false })) || 'select')

let isStalling = false
process.on('message', () => {
  isStalling = true
  process.send!('will stall')
})
/** Stops for good in the middle of a job, once the parent has asked for that. */
async function maybeStall(): Promise<void> {
  if (isStalling) await new Promise(() => process.send!('stalled'))
}
await startIndexer(orm, {
  put: (id, row: any) => maybeStall().then(() => writeFile(join(folder, id), row.title)),
  remove: (id) => maybeStall().then(() => rm(join(folder, id), { force: true })),
})

const app = Fastify({ logger: { level: 'error', stream: process.stderr } })
await app.register(jsonapi, {
  orm,
  hooks: { changed: enqueueReindex },
  resources: [
    open(Blog, { relationships: { posts: { type: 'posts' } }, softDelete: { cascade: ['posts'] } }),
    open(Post, {
      attributes: { title: writable },
      relationships: { blog: { type: 'blogs', ...writable } },
    }),
  ],
})
process.send!(await app.listen({ host: '127.0.0.1', port: 0 }))
