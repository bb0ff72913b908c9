// A program's own stand-ins for the public interfaces need no `check`, `repair` or `undo`.
import type { FastifyInstance } from 'fastify'
import type { JsonApi, Operations, TrashService } from 'fastify-jsonapi-softdelete'

declare const app: FastifyInstance
declare const stub: () => Promise<never>

const service: TrashService = {
  trash: stub,
  restore: stub,
  forceDelete: stub,
  previewDelete: stub,
  purge: stub,
  ban: stub,
  unban: stub,
}
export const standIn: JsonApi = { ...app.jsonapi, at: () => standIn, service: () => service }
export const real: JsonApi = app.jsonapi
export const ok: boolean = (await app.jsonapi.at('/api').service().check()).ok

export const operations: Operations = {
  ...service,
  find: stub,
  list: stub,
  create: stub,
  update: stub,
  delete: stub,
  updateRelationship: stub,
}
