import { Type } from 'typebox'
import { defineStoreResource, type RecordContext } from 'fastify-jsonapi-softdelete'
import { type Site, siteStore } from '../site-store.js'
import { editable } from './fields.js'
import { isStaff, signedIn } from './rules.js'

const isOwnerOrStaff = (context: RecordContext<Site>): boolean =>
  context.record.owner === String(context.user?.id) || isStaff(context)

// No return type: an annotation would hide the fields from the typed client.
export function defineSites(file: string) {
  return defineStoreResource({
    type: 'sites',
    store: siteStore(file),
    id: { pattern: /[a-z0-9][a-z0-9-]{0,79}/, clientGenerated: true },
    attributes: {
      domain: { ...editable, required: true, schema: Type.String({ format: 'hostname' }) },
      name: { ...editable, required: true, schema: Type.String({ minLength: 1, maxLength: 200 }) },
    },
    relationships: {
      owner: { type: 'users', includable: true, filterable: true, default: ({ user }) => user },
      tags: { type: 'tags', many: true, includable: true, filterable: true, writable: true },
    },
    owner: { relationship: 'owner', onAnonymize: 'erase' },
    policy: { read: true, create: signedIn, update: isOwnerOrStaff, delete: isOwnerOrStaff },
  })
}
