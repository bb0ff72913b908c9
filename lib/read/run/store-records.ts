import type { Call } from '../../access/call.js'
import type { Page } from './batch.js'
import { sql } from '../../sql/sql.js'
import { overLimit } from '../../protocol/limits.js'
import { queryInMemory } from '../../model/in-memory.js'
import type { AnyRecord, LoadedResource, Resource } from '../../model/model.js'
import type { SourceOf } from '../../model/query.js'
import type { StoreQuery } from '../../definition/resource/store.js'
import { LOCK_SPACE } from '../../database/lock-space.js'
import { asStoreFilter, type RecordTest, testOfAll } from './record-filters.js'

export type AnyStore = NonNullable<Resource['store']>

function itemOf(resource: Resource, record: AnyRecord): LoadedResource {
  return { resource, id: String(record.id), record, linkage: new Map() }
}

/** A store has no row locks, so its writers take turns through the database. */
export async function lockRecords(
  call: Call,
  resource: Resource,
  ids: readonly string[],
): Promise<void> {
  for (const id of [...ids].sort())
    await call.db.rows(
      sql`select pg_advisory_xact_lock(${LOCK_SPACE + 1}, hashtext(${`${resource.type}/${id}`}))`,
    )
}

/** In the order of the ids, each once, whatever else the store returns. */
export async function storedRecords(
  call: Call,
  resource: Resource,
  ids: readonly string[],
): Promise<AnyRecord[]> {
  if (ids.length === 0) return []
  const byId = new Map(
    (await (resource.store as AnyStore).find(ids, call.context)).map((record) => [
      String(record.id),
      record,
    ]),
  )
  return ids.flatMap((id) => byId.get(id) ?? [])
}

export async function findRecords(
  call: Call,
  resource: Resource,
  ids: readonly string[],
  isVisible: RecordTest,
): Promise<LoadedResource[]> {
  return (await storedRecords(call, resource, ids))
    .filter(isVisible)
    .map((record) => itemOf(resource, record))
}

/**
 * A store with no scope and no custom filter has had no reason to call `matches`. Where a client's filter
 * rests on it, such a store is asked for all its records, which are then tested and paged here.
 */
async function askStore(
  call: Call,
  resource: Resource,
  query: StoreQuery<AnyRecord>,
  needsMatches: boolean,
): Promise<{ records: readonly AnyRecord[]; total?: number }> {
  const store = resource.store as AnyStore
  if (!store.list) return { records: [] }
  let applied = false
  const matches: RecordTest = (record) => {
    applied = true
    return query.matches(record)
  }
  const answer = await store.list({ ...query, matches }, call.context)
  if (applied || !needsMatches) return answer

  const limit = call.api.limits.resources
  const all = await store.list({ ...query, offset: 0, limit: limit + 1 }, call.context)
  if (Math.max(all.records.length, all.total ?? 0) > limit)
    throw overLimit('resources', limit, `There are too many ${resource.type} for this filter`, {
      parameter: 'filter',
    })
  return queryInMemory(all.records, { ...query, filters: [], sort: [] })
}

/** With `among`, the list is made of those ids, which takes only the store's `find`. */
export async function listRecords(
  call: Call,
  { resource, list: query, among }: SourceOf<'page'>,
  isVisible: RecordTest,
): Promise<Page> {
  const tested = query.filters.filter((filter) => !asStoreFilter(filter))
  const passesTests = testOfAll(resource, tested)
  const inHeldOrder = query.sort[0]?.expression.kind === 'among'
  const storeQuery: StoreQuery<AnyRecord> = {
    matches: (record) => isVisible(record) && passesTests(record),
    filters: query.filters.flatMap((filter) => asStoreFilter(filter) ?? []),
    sort: (inHeldOrder ? [] : query.sort).flatMap(({ expression, descending, nulls }) =>
      expression.kind === 'property'
        ? [{ property: expression.property, descending, ...(nulls && { nulls }) }]
        : [],
    ),
    offset: query.offset,
    limit: query.limit + 1,
  }
  // A store is not asked for "one of no values", which it could take for no filter at all.
  if (storeQuery.filters.some(({ operator, values }) => operator === 'eq' && values.length === 0))
    among = []
  const { records, total } = among
    ? queryInMemory(await storedRecords(call, resource, among), storeQuery)
    : await askStore(
        call,
        resource,
        storeQuery,
        tested.some(({ kind }) => kind !== 'custom'),
      )
  // A store that ignored the scope has also counted what it hides.
  const matching = records.filter(storeQuery.matches)
  return {
    items: matching.slice(0, query.limit).map((record) => itemOf(resource, record)),
    total: query.count && matching.length === records.length ? total : undefined,
    hasMore: records.length > query.limit,
  }
}
