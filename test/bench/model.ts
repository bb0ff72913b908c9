import { BigIntType, EntitySchema } from '@mikro-orm/core'
import { MikroORM } from '@mikro-orm/postgresql'
import {
  bannable,
  defineAuditEntity,
  softDeletable,
  uniqueAmongLive,
} from 'fastify-jsonapi-softdelete'

export const POOL_SIZE = 10
export const JWT_SECRET = 'a secret for the benchmark'

const id = { type: 'integer', primary: true } as const

export const User: EntitySchema = new EntitySchema<any>({
  name: 'User',
  tableName: 'users',
  properties: {
    id,
    name: { type: 'string' },
    role: { type: 'string', default: 'member' },
    posts: { kind: '1:m', entity: () => Post, mappedBy: 'author' },
    comments: { kind: '1:m', entity: () => Comment, mappedBy: 'author' },
  },
})
softDeletable(User)
bannable(User)

export const Post: EntitySchema = new EntitySchema<any>({
  name: 'Post',
  tableName: 'posts',
  properties: {
    id,
    title: { type: 'string' },
    slug: { type: 'string' },
    content: { type: 'text' },
    publishedAt: { type: 'datetime', nullable: true },
    createdAt: { type: 'datetime', onCreate: () => new Date() },
    author: { kind: 'm:1', entity: () => User },
    tags: { kind: 'm:n', entity: () => Tag },
    comments: { kind: '1:m', entity: () => Comment, mappedBy: 'post' },
  },
})
softDeletable(Post, { parents: ['author'] })
uniqueAmongLive(Post, ['slug'])

export const Comment: EntitySchema = new EntitySchema<any>({
  name: 'Comment',
  tableName: 'comments',
  properties: {
    id: { type: new BigIntType('string'), primary: true, autoincrement: true },
    content: { type: 'text' },
    author: { kind: 'm:1', entity: () => User },
    post: { kind: 'm:1', entity: () => Post },
    parent: { kind: 'm:1', entity: () => Comment, nullable: true },
    replies: { kind: '1:m', entity: () => Comment, mappedBy: 'parent' },
  },
})
softDeletable(Comment, { parents: ['author', 'post', 'parent'] })

export const Tag: EntitySchema = new EntitySchema<any>({
  name: 'Tag',
  tableName: 'tags',
  properties: { id, name: { type: 'string' } },
})
softDeletable(Tag)

export const AuditEvent = defineAuditEntity({ changes: true })

export function connect(clientUrl: string): Promise<MikroORM> {
  return MikroORM.init({
    clientUrl,
    entities: [User, Post, Comment, Tag, AuditEvent],
    pool: { min: POOL_SIZE, max: POOL_SIZE },
  })
}
