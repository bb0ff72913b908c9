import { Type } from 'typebox'
import { defineResource } from 'fastify-jsonapi-softdelete'
import { Review } from '../entities.js'
import { author, editable, queryable, RETENTION_DAYS, toOne } from './fields.js'
import { authored, ownTrash, underVisiblePosts } from './rules.js'

export const reviews = defineResource({
  type: 'reviews',
  entity: Review,
  id: { clientGenerated: true },
  attributes: {
    rating: { ...editable, schema: Type.Integer({ minimum: 1, maximum: 5 }) },
    content: editable,
    createdAt: queryable,
  },
  relationships: {
    author,
    post: { ...toOne, type: 'posts', writable: true },
  },
  scope: underVisiblePosts,
  softDelete: {
    field: 'archived',
    as: 'boolean',
    delete: 'trash',
    scope: ownTrash,
    editNeedsRestore: true,
    retentionDays: RETENTION_DAYS,
  },
  policy: authored,
})
