import { randomUUID } from 'node:crypto'
import { Type } from 'typebox'
import {
  type Context,
  defineResource,
  type JsonApiUser,
  type RecordContext,
  respond,
  type Row,
  type WriteContext,
} from 'fastify-jsonapi-softdelete'
import { User } from '../entities.js'
import { hashPassword } from '../passwords.js'
import { editable, queryable, requiredText, RETENTION_DAYS, toMany } from './fields.js'
import { isAdmin, isStaff, signedIn } from './rules.js'

export const Email = Type.String({ format: 'email', maxLength: 254 })
export const Password = Type.String({ minLength: 8, maxLength: 200 })

const isSelfOrStaff = (context: RecordContext<User>): boolean =>
  context.record.id === context.user?.id || isStaff(context)
const isSelfOrAdmin = (context: WriteContext<User>): boolean =>
  context.record?.id === context.user?.id || isAdmin(context)
const seenBySelfAndStaff = (context: Context): true | ((record: Row<User>) => boolean) =>
  isStaff(context) || ((record) => record.id === context.user?.id)

export const users = defineResource({
  type: 'users',
  entity: User,
  attributes: {
    name: requiredText,
    email: {
      ...queryable,
      schema: Email,
      visible: seenBySelfAndStaff,
      writable: (context) => context.record?.role !== 'admin' || isAdmin(context),
    },
    password: {
      schema: Password,
      visible: false,
      required: true,
      writable: isSelfOrAdmin,
      set: async (user, password) =>
        void (user.passwordHash = await hashPassword(String(password))),
    },
    // Admins cannot demote themselves, so there is always one.
    role: {
      ...editable,
      writable: (context) => isAdmin(context) && context.record?.id !== context.user?.id,
    },
    bannedAt: { ...queryable, visible: seenBySelfAndStaff },
    banReason: { ...queryable, visible: seenBySelfAndStaff },
    banExpiresAt: { ...queryable, visible: seenBySelfAndStaff },
    createdAt: queryable,
  },
  relationships: {
    posts: { ...toMany, type: 'posts' },
    comments: { ...toMany, type: 'comments' },
    reviews: { ...toMany, type: 'reviews' },
    lists: { ...toMany, type: 'lists' },
  },
  softDelete: {
    cascade: ['posts', 'comments', 'reviews', 'lists'],
    scope: (context) => isStaff(context) || { id: context.user?.id },
    retentionDays: RETENTION_DAYS,
  },
  history: true,
  anonymize: {
    name: 'Deleted user',
    // Nobody can guess it, and so nobody can take it first.
    email: () => `${randomUUID()}@deleted.invalid`,
    passwordHash: '',
    role: 'member',
  },
  export: { complete: ['posts', 'comments', 'reviews', 'lists'], log: true },
  policy: {
    read: true,
    create: isAdmin,
    update: isSelfOrStaff,
    trash: isSelfOrStaff,
    restore: isStaff,
    viewTrash: signedIn,
    forceDelete: isAdmin,
    purge: isAdmin,
    export: isSelfOrStaff,
    ban: isStaff,
    anonymize: isSelfOrAdmin,
  },
  hooks: {
    async afterUpdate({ request, em, entity, changes }) {
      if ('password' in changes)
        await request.server.jsonapi.service({ em }).revokeTokens(entity.id)
    },
  },
  actions: {
    me: {
      on: 'collection',
      method: 'GET',
      summary: 'The signed-in user',
      policy: signedIn,
      answer: { type: 'users' },
      handler: ({ user }) => respond.data('users', user as JsonApiUser),
    },
  },
})
