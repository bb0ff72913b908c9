import { randomUUID } from 'node:crypto'
import { BigIntType, type Collection, EntitySchema, type Opt } from '@mikro-orm/core'
import {
  bannable,
  defineAuditEntity,
  softDeletable,
  uniqueAmongLive,
} from 'fastify-jsonapi-softdelete'
import { consoleIndexes } from 'fastify-jsonapi-softdelete/console'

export const ROLES = ['member', 'moderator', 'admin'] as const

export interface User {
  id: number
  name: string
  email: string
  passwordHash: string
  role: Opt<(typeof ROLES)[number]>
  createdAt: Opt<Date>
  bannedAt?: Date | null
  banReason?: string | null
  banExpiresAt?: Date | null
  posts: Collection<Post>
  comments: Collection<Comment>
  reviews: Collection<Review>
  lists: Collection<List>
}

export interface Post {
  id: number
  title: string
  slug: string
  content: string
  publishedAt?: Date | null
  createdAt: Opt<Date>
  updatedAt: Opt<Date>
  author: User
  tags: Collection<Tag>
  comments: Collection<Comment>
  reviews: Collection<Review>
}

export interface Comment {
  id: string
  content: string
  createdAt: Opt<Date>
  author: User
  post: Post
  parent?: Comment | null
  replies: Collection<Comment>
}

export interface Review {
  id: string
  rating: number
  content: Opt<string>
  createdAt: Opt<Date>
  author: User
  post: Post
}

export interface List {
  id: number
  name: string
  author: User
  posts: Collection<Post>
}

export interface Tag {
  id: number
  name: string
  posts: Collection<Post>
}

const id = { type: 'integer', primary: true } as const
// MikroORM 6 and 7 default to different rules, and one migration serves both.
const toOne = { kind: 'm:1', updateRule: 'cascade' } as const
const createdAt = { type: 'datetime', onCreate: () => new Date() } as const

export const User: EntitySchema<User> = new EntitySchema<User>({
  name: 'User',
  tableName: 'users',
  properties: {
    id,
    name: { type: 'string', length: 100 },
    email: { type: 'string', length: 254 },
    passwordHash: { type: 'string', hidden: true },
    role: { enum: true, items: [...ROLES], default: 'member' },
    createdAt,
    bannedAt: { type: 'datetime', nullable: true },
    banReason: { type: 'text', nullable: true },
    banExpiresAt: { type: 'datetime', nullable: true },
    posts: { kind: '1:m', entity: () => Post, mappedBy: 'author' },
    comments: { kind: '1:m', entity: () => Comment, mappedBy: 'author' },
    reviews: { kind: '1:m', entity: () => Review, mappedBy: 'author' },
    lists: { kind: '1:m', entity: () => List, mappedBy: 'author' },
  },
})
softDeletable(User)
bannable(User, { expiresAt: 'banExpiresAt' })
uniqueAmongLive(User, ['email'], { ignoreCase: true, whileBanned: true })

export const Post: EntitySchema<Post> = new EntitySchema<Post>({
  name: 'Post',
  tableName: 'posts',
  properties: {
    id,
    title: { type: 'string', length: 200 },
    slug: { type: 'string', length: 200 },
    content: { type: 'text' },
    publishedAt: { type: 'datetime', nullable: true },
    createdAt,
    updatedAt: { ...createdAt, onUpdate: () => new Date() },
    author: { ...toOne, entity: () => User },
    tags: {
      kind: 'm:n',
      entity: () => Tag,
      inversedBy: 'posts',
      owner: true,
      joinColumn: 'post_id',
      inverseJoinColumn: 'tag_id',
    },
    comments: { kind: '1:m', entity: () => Comment, mappedBy: 'post' },
    reviews: { kind: '1:m', entity: () => Review, mappedBy: 'post' },
  },
})
softDeletable(Post, { parents: ['author'] })
uniqueAmongLive(Post, ['slug'])

export const Comment: EntitySchema<Comment> = new EntitySchema<Comment>({
  name: 'Comment',
  tableName: 'comments',
  // Serves a part of each post's comments, such as the three newest.
  indexes: [{ name: 'comments_post_order_index', properties: ['post', 'id'] }],
  properties: {
    id: { type: new BigIntType('string'), primary: true, autoincrement: true },
    content: { type: 'text' },
    createdAt,
    author: { ...toOne, entity: () => User },
    post: { ...toOne, entity: () => Post },
    parent: { ...toOne, entity: () => Comment, nullable: true },
    replies: { kind: '1:m', entity: () => Comment, mappedBy: 'parent' },
  },
})
softDeletable(Comment, { parents: ['author', 'post', 'parent'] })

export const Review: EntitySchema<Review> = new EntitySchema<Review>({
  name: 'Review',
  tableName: 'reviews',
  properties: {
    id: { type: 'uuid', primary: true, onCreate: (review: Review) => review.id ?? randomUUID() },
    rating: { type: 'smallint' },
    content: { type: 'text', default: '' },
    createdAt,
    author: { ...toOne, entity: () => User },
    post: { ...toOne, entity: () => Post },
  },
})
softDeletable(Review, { property: 'archivedAt', parents: ['author', 'post'] })
uniqueAmongLive(Review, ['author', 'post'])

export const List: EntitySchema<List> = new EntitySchema<List>({
  name: 'List',
  tableName: 'lists',
  properties: {
    id,
    name: { type: 'string', length: 200 },
    author: { ...toOne, entity: () => User },
    posts: {
      kind: 'm:n',
      entity: () => Post,
      owner: true,
      joinColumn: 'list_id',
      inverseJoinColumn: 'post_id',
    },
  },
})
softDeletable(List, { boolean: true, parents: ['author'] })

export const Tag: EntitySchema<Tag> = new EntitySchema<Tag>({
  name: 'Tag',
  tableName: 'tags',
  properties: {
    id,
    name: { type: 'string', length: 100 },
    posts: { kind: 'm:n', entity: () => Post, mappedBy: 'tags' },
  },
})
softDeletable(Tag)

export const AuditEvent = defineAuditEntity({ changes: true, undo: true })

export const entities = [User, Post, Comment, Review, List, Tag, AuditEvent]
for (const entity of entities) consoleIndexes(entity)
