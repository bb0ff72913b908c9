import { Type } from 'typebox'
import { defineResource } from 'fastify-jsonapi-softdelete'
import { Post } from '../entities.js'
import { author, editable, queryable, requiredText, RETENTION_DAYS, toMany } from './fields.js'
import { authored, isAuthorOrStaff, ownTrash, visiblePosts } from './rules.js'

export const posts = defineResource({
  type: 'posts',
  entity: Post,
  attributes: {
    title: requiredText,
    slug: { ...editable, schema: Type.String({ pattern: '^[^\\s,]+$' }) },
    content: editable,
    publishedAt: editable,
    createdAt: queryable,
    updatedAt: { ...queryable, volatile: true },
  },
  relationships: {
    author,
    tags: { ...toMany, type: 'tags', writable: true },
    // A client that saves a fetched post back whole sends these too, perhaps out of date.
    comments: { ...toMany, type: 'comments', linkage: true, volatile: true },
    reviews: { ...toMany, type: 'reviews', linkage: true, volatile: true },
  },
  scope: visiblePosts,
  softDelete: {
    field: 'deletedAt',
    cascade: ['comments', 'reviews'],
    scope: ownTrash,
    editNeedsRestore: true,
    retentionDays: RETENTION_DAYS,
  },
  filters: {
    permalink: { singular: true, where: (slug) => ({ slug }) },
  },
  history: true,
  policy: authored,
  actions: {
    publish: {
      on: 'resource',
      summary: 'Publish a draft now',
      policy: isAuthorOrStaff,
      answer: { type: 'posts' },
      handler({ entity }) {
        entity.publishedAt ??= new Date()
      },
    },
  },
})
