import { inspect } from 'node:util'
import { registrationOf } from '../http/decorator.js'
import { Database } from '../database/database.js'
import { isHidden } from '../sql/joins.js'
import { sql } from '../sql/sql.js'
import type { Id, ResourceRef } from '../definition/basic-types.js'
import type { AnyRecord } from '../model/model.js'
import { hasIds } from '../sql/keys.js'
import type { TestClient } from './client.js'
import { type Report, reporter, type Tap } from './report.js'

type RowState = 'live' | 'soft-deleted' | 'missing'

/** An id, or an entity or resource object that has one. */
type Subject = Id | object

/** Looks at the table itself: no scope, filter or policy hides a row from a test. */
async function expectState(
  report: Report,
  client: TestClient,
  reference: ResourceRef<unknown>,
  subject: Subject,
  wanted: RowState | 'stored',
): Promise<boolean> {
  await client.app.ready()
  const { api } = registrationOf(client.app, 'testClient', client.options.prefix)
  const resource = api.registry.get(reference)
  const { table, type } = resource
  if (!table)
    throw new TypeError(`"${type}" is kept by a custom store, which has no rows to look at.`)
  const given =
    typeof subject === 'object' && subject !== null
      ? (resource.id.read(subject as AnyRecord) ?? (subject as AnyRecord).id)
      : subject
  const id = given == null ? undefined : resource.parseId(String(given))
  // Otherwise a slip in a test would pass as a missing row.
  if (id === undefined)
    throw new TypeError(
      `${inspect(subject, { depth: 0 })} is not an id of "${type}", and has none.`,
    )
  const db = new Database(api.options.orm.em.fork({ keepTransactionContext: true }), api)
  const [row] = (
    await db.run(
      sql`select ${isHidden(table, 'e')} from ${db.table(table.meta)} e where ${hasIds(table.key, 'e', [id])}`,
    )
  ).rows
  const state: RowState = !row ? 'missing' : row[0] ? 'soft-deleted' : 'live'
  return report(
    { row: wanted === 'stored' && row ? wanted : state },
    { row: wanted },
    `${type} ${id} is ${wanted}`,
  )
}

/**
 * The row is in the trash, in its own right or by inheritance.
 *
 * @example
 * await assertSoftDeleted(t, api, 'posts', 7)
 */
export function assertSoftDeleted(
  t: Tap,
  client: TestClient,
  resource: ResourceRef<unknown>,
  subject: Subject,
): Promise<boolean> {
  return expectState(reporter(t, assertSoftDeleted), client, resource, subject, 'soft-deleted')
}

/**
 * The row exists and is live.
 *
 * @example
 * await assertNotSoftDeleted(t, api, 'posts', 7)
 */
export function assertNotSoftDeleted(
  t: Tap,
  client: TestClient,
  resource: ResourceRef<unknown>,
  subject: Subject,
): Promise<boolean> {
  return expectState(reporter(t, assertNotSoftDeleted), client, resource, subject, 'live')
}

/**
 * The row exists, live or trashed.
 *
 * @example
 * await assertExists(t, api, 'posts', 7)
 */
export function assertExists(
  t: Tap,
  client: TestClient,
  resource: ResourceRef<unknown>,
  subject: Subject,
): Promise<boolean> {
  return expectState(reporter(t, assertExists), client, resource, subject, 'stored')
}

/**
 * The row is gone for good.
 *
 * @example
 * await assertMissing(t, api, 'posts', 7)
 */
export function assertMissing(
  t: Tap,
  client: TestClient,
  resource: ResourceRef<unknown>,
  subject: Subject,
): Promise<boolean> {
  return expectState(reporter(t, assertMissing), client, resource, subject, 'missing')
}
