// The plugin for the write workloads: with default settings, with an ORM hook, or with a log and tokens.
import type { FastifyInstance } from 'fastify'
import jsonapi, { defineResource } from 'fastify-jsonapi-softdelete'
import { AuditEvent, connect, Post, User } from '../model.js'

const isSignedIn = ({ user }) => user !== null

function resources(logged: boolean) {
  const allowed = logged ? isSignedIn : true
  const policy = { read: true, trash: allowed, restore: allowed, viewTrash: allowed }
  return [
    defineResource<any, string>({
      type: 'users',
      entity: User,
      attributes: { name: {} },
      softDelete: { cascade: ['posts'] },
      policy,
    }),
    defineResource<any, string, string>({
      type: 'posts',
      entity: Post,
      attributes: {
        title: { writable: true },
        slug: { writable: true },
        content: { writable: true },
      },
      relationships: { author: { type: 'users', writable: true } },
      history: logged,
      policy: { ...policy, create: allowed, update: allowed },
    }),
  ]
}

export async function mount(app: FastifyInstance, url: string, variant?: string): Promise<void> {
  const orm = await connect(url)
  app.addHook('onClose', () => orm.close())
  const logged = variant === 'logged'
  if (variant === 'hooked') orm.em.getEventManager().registerSubscriber({ beforeUpdate() {} })
  await app.register(jsonapi, {
    prefix: '/writes',
    orm,
    resources: resources(logged),
    ...(logged && { auth: { users: 'users' }, audit: AuditEvent }),
  })
}
