// A search of the recycle bin. It matches only through fields that the caller could filter a list by.
import type { Call } from '../../access/call.js'
import { mayViewTrashDetails } from '../../access/trash-details.js'
import type { Closure, RowIds } from '../../cascade/closure.js'
import { isInherited, isTrashedItself } from '../../cascade/state.js'
import { entryAt, isAbout } from '../../log/subjects.js'
import { isNoOlderThan, isTrashingOfRow } from '../../log/trashings.js'
import { cascadeGraph } from '../../model/cascade-graph.js'
import type { TableResource } from '../../model/model.js'
import type { Filter } from '../../model/query.js'
import type { Table } from '../../model/table.js'
import { parseQueryString } from '../../protocol/query-string.js'
import { listedRows } from '../../read/listed-rows.js'
import { parseFilters } from '../../read/parse/filters.js'
import { walkUp } from '../../sql/ancestors.js'
import { hasIds } from '../../sql/keys.js'
import { isAmong, unmeasured } from '../../sql/planner-hints.js'
import { ROW } from '../../sql/row-alias.js'
import { and, type Condition, or, raw, sql, type Sql, TRUE, unionAll } from '../../sql/sql.js'
import { binResources, type BinSource, narrowed } from '../../trash/bin/sources.js'
import { searchNames } from '../naming.js'
import type { BanSource } from './bans.js'
import type { Desk } from './desk.js'

const MOST_WORDS = 8

/** Each word with its spellings. A match has every word, in any order. */
type Words = string[][]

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

/** The ids of the rows that were ever trashed with these words, as far as a trashing can still be in force. */
async function everTrashedWith(
  call: Call,
  audit: Table,
  source: BinSource,
  words: Words,
): Promise<string[]> {
  const { db } = call
  const { table } = source.resource
  const conditions = [
    sql`${entryAt(audit, 'a', 'action')} = 'trash' and ${isAbout(call, audit, table, 'a')}`,
    hasWords(entryAt(audit, 'a', 'reason'), words),
  ]
  if (source.time?.alias === ROW) {
    // Most of a log is older than all of the trash, and the index on its time can leave that out.
    const oldest = sql`(select min(${raw(source.time.column.at(ROW))})
      from ${db.table(table.meta)} ${raw(ROW)} where ${isTrashedItself(table, ROW)})`
    conditions.push(isNoOlderThan(audit, 'a', oldest))
  }
  const { rows } = await db.run(sql`select ${entryAt(audit, 'a', 'subjectId')}::text
    from ${db.table(audit.meta)} a where ${and(conditions)}`)
  return rows.flatMap(([id]) => source.resource.parseId(id as string) ?? [])
}

/** The source's rows whose `meta.trash` shows the caller a reason with these words. */
async function idsByReason(
  call: Call,
  source: BinSource,
  words: Words,
  hasFewRows: boolean,
): Promise<string[]> {
  const { db } = call
  const { audit } = call.api
  if (!audit) return []
  const { table } = source.resource
  // The test below takes a look into the log for each row.
  const isCandidate = hasFewRows
    ? TRUE
    : hasIds(table.key, ROW, await everTrashedWith(call, audit, source, words))
  const isShown = (await mayViewTrashDetails(call, source.resource))
    ? TRUE
    : sql`${entryAt(audit, 'a', 'actorId')} = ${call.caller.userId}`
  const { rows } = await db.run(sql`select ${raw(table.key.at(ROW))}::text
    from ${db.table(table.meta)} ${raw(ROW)} where ${and([source.rows, isCandidate])}
      and exists (select from ${db.table(audit.meta)} a where ${isTrashingOfRow(call, audit, table)}
        and ${isShown} and ${unmeasured(hasWords(entryAt(audit, 'a', 'reason'), words))} offset 0)`)
  return rows.map(([id]) => id as string)
}

/** A follower has no state of its own, and passes on its parent's. */
function inherits(table: Table, alias: string): Sql {
  return table.trash ? isInherited(table, alias) : TRUE
}

/** By table, ids among which are all the deletions that have the words or hide a row that does, and no other deletions. */
async function idsByText(desk: Desk, words: Words, within?: Closure): Promise<RowIds> {
  const { db, em } = desk.call
  const resources = (await binResources(desk.call)).filter(
    ({ table }) => !within || within.has(table.base),
  )
  if (resources.length === 0) return new Map()
  const tables = resources.map(({ table }) => table.base)
  const walk = walkUp(db, tables, { name: 'walk', through: inherits })
  const starts: Sql[] = []
  for (const resource of resources) {
    const { meta, base } = resource.table
    const matches = await rowsWithWords(desk, resource, words, 'only')
    const parents = walk.parentsOf(cascadeGraph(em).into(base), 'c')
    const entries = unionAll([
      sql`select ${walk.entryAt(base, 'c')} where ${isTrashedItself(base, 'c')}`,
      ...parents.map(
        (parent) => sql`select * from (${parent}) parent where ${inherits(base, 'c')}`,
      ),
    ])
    // With statistics on the words, the planner would read a whole table to find the few rows in the closure.
    const where = within
      ? and([isAmong(base, 'c', within.ids(base)), unmeasured(matches('c'))])
      : matches('c')
    starts.push(
      sql`select entry.* from ${db.table(meta)} c, lateral (${entries}) entry where ${where}`,
    )
  }
  const definition = walk.define(starts)
  const { rows } = await db.run(sql`${within?.with(definition) ?? sql`with ${definition}`}
    select place, array_agg(id0) from ${walk.rows} group by place`)
  return new Map((rows as [number, string[]][]).map(([place, ids]) => [walk.tableAt(place), ids]))
}

/**
 * Narrows each source to the rows that match: by their text, their reason, their id, or a row that they hide.
 * `within` must hold the sources' rows and all below them. Without it, the whole trash is read.
 */
export async function searched(
  desk: Desk,
  sources: readonly (BinSource | BanSource)[],
  text: string,
  within?: Closure,
): Promise<BinSource[]> {
  const words = wordsOf(text)
  const byText = await idsByText(desk, words, within)
  const matching: BinSource[] = []
  for (const source of sources) {
    const { resource } = source
    const { key, base } = resource.table
    const ids = [resource.parseId(text) ?? [], byText.get(base) ?? []].flat()
    if ('reason' in source) {
      // A banned account is not in the trash, and has its reason itself.
      const hasText = (await rowsWithWords(desk, resource, words, 'with'))(ROW)
      const ways = [hasIds(key, ROW, ids), hasText, hasWords(source.reason, words)]
      matching.push(narrowed(source, or(ways)))
    } else {
      const byReason = await idsByReason(desk.call, source, words, within !== undefined)
      matching.push(narrowed(source, hasIds(key, ROW, [...ids, ...byReason])))
    }
  }
  return matching
}
