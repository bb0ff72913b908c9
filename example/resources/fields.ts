import { Type } from 'typebox'
import type { Context, JsonApiUser } from 'fastify-jsonapi-softdelete'

export const RETENTION_DAYS = 30

export const queryable = { filterable: true, sortable: true }
export const editable = { ...queryable, writable: true }
export const requiredText = { ...editable, schema: Type.String({ minLength: 1 }) }

export const toOne = { includable: true, filterable: true, sortable: true }
export const toMany = { ...toOne, countable: true }

export const author = {
  ...toOne,
  type: 'users',
  default: ({ user }: Context): JsonApiUser | null => user,
}
