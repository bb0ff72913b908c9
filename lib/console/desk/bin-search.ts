// A search of the recycle bin. It matches only through fields that the caller could filter a list by.
import type { Call } from '../../access/call.js'
import { mayViewTrashDetails } from '../../access/trash-details.js'
import { isInherited } from '../../cascade/state.js'
import { entryAt } from '../../log/subjects.js'
import { isTrashingOfRow } from '../../log/trashings.js'
import { cascadeGraph } from '../../model/cascade-graph.js'
import type { TableResource } from '../../model/model.js'
import type { Filter } from '../../model/query.js'
import type { Table } from '../../model/table.js'
import { parseQueryString } from '../../protocol/query-string.js'
import { parseFilters } from '../../read/parse/filters.js'
import { walkUp } from '../../sql/ancestors.js'
import { hasIds } from '../../sql/keys.js'
import { ROW } from '../../sql/row-alias.js'
import { and, type Condition, FALSE, or, sql, type Sql, TRUE, unionAll } from '../../sql/sql.js'
import type { BinSource } from '../../trash/bin/sources.js'
import { searchNames } from '../naming.js'
import type { BanSource } from './bans.js'
import { type Desk, listedRows, trashResources } from './desk.js'

const MOST_WORDS = 8

/** Each word with its spellings. A match has every word, in any order. */
type Words = string[][]

/** Gives the ways in which a source's row can match: by its text, its reason, its id, or a row that it hides. */
export type Search = (source: BinSource | BanSource) => Promise<Sql[]>

/** Keyboards differ in the apostrophes and quotation marks that they write. */
function spellingsOf(word: string): string[] {
  const straight = word.replace(/[‘’ʼ]/g, "'").replace(/[“”]/g, '"')
  const curly = straight
    .replace(/^'/, '‘')
    .replace(/^"/, '“')
    .replaceAll("'", '’')
    .replaceAll('"', '”')
  return [...new Set([word, straight, curly])]
}

/** What is left after the most words counts as one. */
function wordsOf(text: string): Words {
  const words = text.split(/\s+/)
  const rest = words.splice(MOST_WORDS - 1).join(' ')
  return [...words, rest].filter(Boolean).map(spellingsOf)
}

async function rowsWithWords(
  { call, options }: Desk,
  resource: TableResource,
  words: Words,
  trashed: 'with' | 'only',
): Promise<Condition> {
  const names = await searchNames(call, resource, options)
  const filters: Filter[] = []
  for (const spellings of words) {
    const alternatives: Filter[][] = []
    for (const name of names)
      for (const spelling of spellings) {
        const given = new URLSearchParams([[`filter[${name}][contains]`, spelling]])
        const query = parseQueryString(given.toString(), ['filter'], [])
        alternatives.push((await parseFilters(call, resource, query)).filters)
      }
    filters.push({ kind: 'group', negated: false, alternatives })
  }
  return listedRows(call, resource, filters, trashed)
}

function hasWords(value: Sql, words: Words): Sql {
  const has = (text: string): Sql => sql`${value} ilike ${`%${text.replace(/[\\%_]/g, '\\$&')}%`}`
  return and(words.map((spellings) => or(spellings.map(has))))
}

/** Only a reason that the row's `meta.trash` shows to the caller. */
async function reasonHas(call: Call, source: BinSource | BanSource, words: Words): Promise<Sql> {
  const { audit } = call.api
  if ('reason' in source) return hasWords(source.reason, words)
  if (!audit) return FALSE
  const isShown = (await mayViewTrashDetails(call, source.resource))
    ? TRUE
    : sql`${entryAt(audit, 'a', 'actorId')} = ${call.caller.userId}`
  return sql`exists (select from ${call.db.table(audit.meta)} a
    where ${isTrashingOfRow(call, audit, source.resource.table)} and ${isShown}
      and ${hasWords(entryAt(audit, 'a', 'reason'), words)})`
}

/** A follower has no state of its own, and passes on its parent's. */
function inherits(table: Table, alias: string): Sql {
  return table.trash ? isInherited(table, alias) : TRUE
}

/** By table, rows among which are all the deletions that hide a row with these words, and no other deletions. */
async function aboveMatches(desk: Desk, words: Words): Promise<Map<Table, string[]>> {
  const { db, em } = desk.call
  const graph = cascadeGraph(em)
  const resources = (await trashResources(desk.call)).filter(
    ({ table }) => table.trash?.marker && graph.into(table.base).length > 0,
  )
  if (resources.length === 0) return new Map()
  const tables = resources.map(({ table }) => table.base)
  const walk = walkUp(db, tables, { name: 'walk', through: inherits })
  const starts: Sql[] = []
  for (const resource of resources) {
    const { meta, base } = resource.table
    const matches = await rowsWithWords(desk, resource, words, 'only')
    const parents = unionAll(walk.parentsOf(graph.into(base), 'c'))
    starts.push(sql`select above.* from ${db.table(meta)} c, lateral (${parents}) above
      where ${and([inherits(base, 'c'), matches('c')])}`)
  }
  const { rows } = await db.run(
    sql`with ${walk.define(starts)} select place, array_agg(id0) from ${walk.rows} group by place`,
  )
  return new Map((rows as [number, string[]][]).map(([place, ids]) => [walk.tableAt(place), ids]))
}

export async function searchFor(desk: Desk, text: string): Promise<Search> {
  const words = wordsOf(text)
  const above = await aboveMatches(desk, words)
  return async (source) => {
    const { resource } = source
    const { key, base } = resource.table
    const ids = [resource.parseId(text) ?? [], above.get(base) ?? []].flat()
    return [
      (await rowsWithWords(desk, resource, words, 'with'))(ROW),
      await reasonHas(desk.call, source, words),
      ids.length > 0 ? hasIds(key, ROW, ids) : FALSE,
    ]
  }
}
