// The bin's filters: how they are parsed, and what they ask of one source's rows.
import type { Call } from '../../access/call.js'
import { emptyAccess } from '../../access/decide.js'
import { mayViewTrashDetails } from '../../access/trash-details.js'
import { cascadeGraph } from '../../model/cascade-graph.js'
import { hasTable, storedAttribute, type TableResource } from '../../model/model.js'
import { NO_RELATED } from '../../model/query.js'
import type { Table } from '../../model/table.js'
import type { ValueType } from '../../model/values/value-type.js'
import { badParameter, quoted } from '../../protocol/errors.js'
import { overLimit } from '../../protocol/limits.js'
import type { FilterParameter, QueryParameters } from '../../protocol/query-string.js'
import { type ValueFilter, valueFilters } from '../../read/parse/filter-values.js'
import { filterSql } from '../../read/plan/filter-sql.js'
import { findResources } from '../../read/run/look-ups.js'
import { FALSE, type Sql, TRUE } from '../../sql/sql.js'
import type { BinSource } from './sources.js'

export interface BinFilters {
  resources: TableResource[]
  /** The ids of actors. */
  by?: string[]
  /** The types in which `by` finds only what the caller trashed, since other actors are kept from them. */
  withoutDetails?: TableResource[]
  at: ValueFilter[]
  purgeAt: ValueFilter[]
  /** Rows that the caller sees. A row must be below one of each list. */
  under: { table: Table; ids: string[] }[]
}

const NAMES = ['type', 'by', 'at', 'purgeAt', 'under']

const TIME: ValueType = { kind: 'instant', nullable: true, schema: { type: 'string' } }

function refuseMany({ api: { limits } }: Call, parameter: string, count: number): void {
  if (count > limits.items)
    throw overLimit('items', limits.items, 'There are too many filter values', { parameter })
}

function listOf(call: Call, { parameter, values }: FilterParameter): string[] {
  const items = values.flatMap((text) => text.split(','))
  refuseMany(call, parameter, items.length)
  return items
}

function requireKeys({ parameter, keys }: FilterParameter, counts: number[], form: string): void {
  if (!counts.includes(keys.length))
    throw badParameter(parameter, `${quoted(parameter)} is not understood. Write ${form}.`)
}

/** A type that the caller may not see in the trash is no fault, and finds nothing. */
function parseTypes(call: Call, given: FilterParameter): string[] {
  const resources = [...call.api.registry.resources.values()]
  const known = resources.filter(({ softDelete }) => softDelete).map(({ type }) => type)
  const types = listOf(call, given)
  const unknown = types.find((type) => !known.includes(type))
  if (unknown !== undefined)
    throw badParameter(given.parameter, `The bin has no type ${quoted(unknown)}.`, known)
  return types
}

async function parseUnder(call: Call, given: FilterParameter): Promise<BinFilters['under'][0]> {
  const { edges } = cascadeGraph(call.em)
  const parents = [...call.api.registry.resources.values()]
    .filter(hasTable)
    .filter(({ table }) => edges.some(({ parent }) => parent === table.base))
  const resource = parents.find(({ type }) => type === given.operator)
  if (!resource)
    throw badParameter(
      given.parameter,
      `Nothing cascades from ${quoted(given.operator ?? '')}.`,
      parents.map(({ type }) => type),
    )
  // A comma may be part of an id.
  const ids = [...given.values, ...listOf(call, given)]
  const found = await findResources(call, resource, ids, { trashed: 'with', related: NO_RELATED })
  return { table: resource.table.base, ids: found.map(({ id }) => id) }
}

function parseTime(call: Call, resource: TableResource, given: FilterParameter): ValueFilter[] {
  const countValues = (count: number): void => refuseMany(call, given.parameter, count)
  const attribute = { ...storedAttribute(resource, given.field, undefined), value: TIME }
  return valueFilters(resource, attribute, { ...given, countValues }) as ValueFilter[]
}

/** `resources` are the types of the caller's bin, of which there is at least one. */
export async function parseBinFilters(
  call: Call,
  resources: TableResource[],
  query: QueryParameters,
): Promise<BinFilters> {
  const filters: BinFilters = { resources, at: [], purgeAt: [], under: [] }
  for (const given of query.filters.values()) {
    const { field, parameter } = given
    if (field === 'type') {
      requireKeys(given, [1], 'filter[type]')
      const types = parseTypes(call, given)
      filters.resources = resources.filter(({ type }) => types.includes(type))
    } else if (field === 'by') {
      requireKeys(given, [1], 'filter[by]')
      filters.by = [...given.values, ...listOf(call, given)]
      for (const resource of resources)
        if (!(await mayViewTrashDetails(call, resource)))
          (filters.withoutDetails ??= []).push(resource)
    } else if (field === 'at' || field === 'purgeAt') {
      requireKeys(given, [1, 2], `filter[${field}] or filter[${field}][operator]`)
      filters[field].push(...parseTime(call, resources[0] as TableResource, given))
    } else if (field === 'under') {
      requireKeys(given, [2], 'filter[under][type]')
      filters.under.push(await parseUnder(call, given))
    } else throw badParameter(parameter, `The bin cannot be filtered by ${quoted(field)}.`, NAMES)
  }
  return filters
}

function trashedAt({ db }: Call, { time }: BinSource, filter: ValueFilter): Sql {
  const { operator, values } = filter
  if (!time) return operator === 'ne' || (operator === 'null' && values[0]) ? TRUE : FALSE
  const attribute = { ...filter.attribute, column: time.column }
  return filterSql(db, emptyAccess(), { ...filter, attribute }, time.alias)
}

/** What `filter[at]` asks of the source's rows. */
export function timeConditions(call: Call, source: BinSource, filters: BinFilters): Sql[] {
  return filters.at.map((filter) => trashedAt(call, source, filter))
}
