// A deletion is a row of the bin, or a banned account. What comes back with it is asked of the code that restores.
import type { Call } from '../../access/call.js'
import { visible } from '../../access/visibility.js'
import { countReturning, foreseeReturn } from '../../cascade/reveal/reveal.js'
import { unmeasured } from '../../cascade/state.js'
import { typeOf } from '../../cascade/tally.js'
import type { Counts } from '../../definition/basic-types.js'
import { type Cause, causesAbove } from '../../log/hiding-causes.js'
import type { TableResource } from '../../model/model.js'
import type { Identifier } from '../../protocol/documents.js'
import { hasIds } from '../../sql/keys.js'
import { ROW } from '../../sql/row-alias.js'
import { join, raw, sql, type Sql, TRUE, unionAll } from '../../sql/sql.js'
import { type BinRow, pageOfSources } from '../../trash/bin/page.js'
import { binResources, type BinSource, binSources, narrowed } from '../../trash/bin/sources.js'
import type { Deletion } from '../browser/answers.js'
import { type BanSource, banSources } from './bans.js'
import type { Desk } from './desk.js'
import { actorsAmong, summariesOf, type Summary, withTitles } from './summaries.js'

export interface FoundDeletion extends BinRow {
  /** Where a banned account was found. */
  ban?: BanSource
}

const kindOf = ({ ban }: FoundDeletion): Deletion['kind'] => (ban ? 'ban' : 'trash')

export function withBans(rows: readonly BinRow[], bans: readonly BanSource[]): FoundDeletion[] {
  return rows.map((row) => ({ ...row, ban: bans.find(({ name }) => name === row.type) }))
}

/** Those of the causes that are in the caller's bin, in the order given. */
export async function findCauses(
  call: Call,
  causes: readonly Pick<Cause, 'table' | 'id' | 'kind'>[],
): Promise<FoundDeletion[]> {
  const resources = await binResources(call)
  const bans = await banSources(call)
  const among = (sources: readonly BinSource[], kind: Deletion['kind']): BinSource[] =>
    sources.flatMap((source) => {
      const { base, key } = source.resource.table
      const own = causes.filter((cause) => cause.kind === kind && cause.table === base)
      const ids = own.map(({ id }) => id)
      return ids.length > 0 ? narrowed(source, hasIds(key, ROW, ids)) : []
    })
  const sources = [...among(await binSources(call, resources), 'trash'), ...among(bans, 'ban')]
  const filters = { resources, at: [], purgeAt: [], under: [] }
  const { rows } = await pageOfSources(call, sources, { filters, size: causes.length })
  const found = withBans(rows, bans)
  return causes.flatMap(({ table, id, kind }) =>
    found.filter(
      (row) => row.resource.table.base === table && row.id === id && kindOf(row) === kind,
    ),
  )
}

async function countOthersReturning(call: Call, deletion: FoundDeletion): Promise<Counts> {
  const { table } = deletion.resource
  const counts = await countReturning(call, table, [deletion.id], kindOf(deletion))
  const own = deletion.ban ? undefined : typeOf(call, table.base)
  const others = Object.entries(counts).map(
    ([type, count]) => [type, type === own ? count - 1 : count] as const,
  )
  return Object.fromEntries(others.filter(([, count]) => count > 0))
}

/** Those of the returning rows that the caller may see while they are hidden, parents first. */
export async function listReturning(
  call: Call,
  deletion: FoundDeletion,
  { offset, limit }: { offset: number; limit: number },
): Promise<Identifier[]> {
  const root = deletion.resource.table
  const returning = await foreseeReturn(call, root, [deletion.id], kindOf(deletion))
  const resources = await binResources(call)
  const selects: Sql[] = []
  for (const [place, table] of returning.tables.entries()) {
    const types: Sql[] = []
    for (const resource of resources.filter((each) => each.table.base === table))
      types.push(
        sql`when ${(await visible(call, resource, 'only'))(ROW)} then ${resource.type}::text`,
      )
    if (types.length === 0) continue
    const isOther = table === root.base ? sql`not ${hasIds(root.key, ROW, [deletion.id])}` : TRUE
    selects.push(sql`select case ${join(types, ' ')} end as type, ${raw(table.key.at(ROW))}::text as id, ${raw(String(place))} as place
      from ${call.db.table(table.meta)} ${raw(ROW)} where ${returning.includes(table)} and ${unmeasured(isOther)}`)
  }
  if (selects.length === 0) return []
  const { rows } = await call.db.run(sql`${returning.with()}
    select type, id from (${unionAll(selects)}) found where type is not null
    order by place, length(id), id offset ${offset} limit ${limit}`)
  return (rows as [string, string][]).map(([type, id]) => ({ type, id }))
}

/** The deletions above a trashed row, in the order in which they can be taken back. */
async function waitsFor(
  desk: Desk,
  { resource, id }: FoundDeletion,
): Promise<Deletion['waitsFor']> {
  const causes = await causesAbove(desk.call, resource.table, id)
  if (causes.length === 0) return null
  const above = await findCauses(desk.call, causes)
  return withTitles(
    desk,
    above.map((each) => ({ type: each.resource.type, id: each.id, kind: kindOf(each) })),
  )
}

async function whoAndWhy(
  { db }: Call,
  { resource: { table }, id, ban }: FoundDeletion,
  { trash }: Summary,
): Promise<{ by: string | null; reason: string | null }> {
  if (!ban) return { by: trash?.by ?? null, reason: trash?.reason ?? null }
  const { rows } = await db.run(sql`select ${ban.by}, ${ban.reason}
    from ${db.table(table.meta)} ${raw(ROW)} where ${hasIds(table.key, ROW, [id])}`)
  const [by = null, reason = null] = (rows[0] ?? []) as (string | null)[]
  return { by, reason }
}

export async function describeDeletions(
  desk: Desk,
  found: readonly FoundDeletion[],
): Promise<Deletion[]> {
  const { call } = desk
  const described: (Omit<Deletion, 'by'> & { by: string | null })[] = []
  const summaries = new Map<TableResource, Map<string, Summary>>()
  for (const resource of new Set(found.map((each) => each.resource))) {
    const ids = found.filter((each) => each.resource === resource).map(({ id }) => id)
    summaries.set(resource, await summariesOf(desk, resource, [...new Set(ids)], true))
  }
  for (const deletion of found) {
    const summary = summaries.get(deletion.resource)?.get(deletion.id)
    // It has gone meanwhile.
    if (!summary) continue
    const { type, id, title, actions } = summary
    const trash = deletion.ban ? undefined : summary.trash
    described.push({
      kind: kindOf(deletion),
      type,
      id,
      title,
      actions,
      at: deletion.at?.toJSON() ?? null,
      ...(await whoAndWhy(call, deletion, summary)),
      counts: await countOthersReturning(call, deletion),
      waitsFor: trash?.hiddenBy.length ? await waitsFor(desk, deletion) : null,
      purgeAt: trash?.purgeAt ?? null,
      ...(deletion.ban && { attributes: summary.attributes }),
    })
  }
  const actor = await actorsAmong(
    desk,
    described.map(({ by }) => by),
  )
  return described.map((deletion) => ({ ...deletion, by: actor(deletion.by) }))
}
