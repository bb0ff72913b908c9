import type { RequiredEntityData } from '@mikro-orm/core'
import { registrationOf } from '../http/decorator.js'
import { entityName } from '../orm/versions.js'
import type { ResourceRef } from '../definition/basic-types.js'
import type { TestClient } from './client.js'

/**
 * Inserts a row that is in the trash already, so its unique values may repeat a live row's.
 * `at` backdates it, for tests of retention.
 *
 * @example
 * const old = await createTrashed(api, posts, { title: 'Old', author }, { at: new Date('2020-01-01') })
 */
export async function createTrashed<E extends object = Record<string, unknown>>(
  client: TestClient,
  resource: ResourceRef<E>,
  data: RequiredEntityData<NoInfer<E>>,
  { at = new Date() }: { at?: Date } = {},
): Promise<E> {
  await client.app.ready()
  const { api } = registrationOf(client.app, 'testClient', client.options.prefix)
  const { table, type } = api.registry.get(resource)
  if (!table?.trash) throw new TypeError(`"${type}" is not soft-deletable.`)
  const { column } = table.trash
  const em = api.options.orm.em.fork({ keepTransactionContext: true })
  const entity = em.create(
    entityName(table.meta),
    { ...data, [column.property]: column.value.kind === 'boolean' ? true : at },
    { partial: true },
  )
  await em.persist(entity).flush()
  return entity as E
}
