// "Restore all" and "Empty" for what the bin's filters match. They act on the rows that the dialog counted, by id.
import type { Query } from '../../../client/query.js'
import type { BinMatches } from '../answers.js'
import type { Blocker, Counts, DeletePreview, Identifier, Outcome } from '../api/documents.js'
import { resourceOf } from '../api/model.js'
import { keyOf, Names } from '../api/names.js'
import { ask } from '../api/request.js'
import type { ResourceDescription } from '../description.js'
import { report } from '../ui/notices.js'
import { counted, countsInWords } from '../words.js'
import { confirm, countItems } from './confirm.js'
import { effectItems, REASON_STAYS } from './deleting.js'
import { post } from './targets.js'

type Match = BinMatches['rows'][number]
type Ending = 'restore' | 'force-delete'

/** A row that is restored and trashed again is another deletion. */
const keyOfMatch = (match: Match): string => `${keyOf(match)} ${match.at}`

const allows = ({ type, actions }: Match, action: Ending): boolean =>
  actions.includes(action) && resourceOf(type)?.actions[action] !== undefined

function byResource(rows: readonly Match[]): [ResourceDescription, Match[]][] {
  return [...Map.groupBy(rows, ({ type }) => resourceOf(type) as ResourceDescription)]
}

function tally(rows: readonly Identifier[]): Counts {
  const counts: Counts = {}
  for (const { type } of rows) counts[type] = (counts[type] ?? 0) + 1
  return counts
}

const olderOnes = ({ more }: BinMatches): string[] =>
  more ? ['Older matches: repeat this for them'] : []

/**
 * Sends one request for each type. Each changes what is left, since a restore frees the rows below it and a removal takes
 * them along, so the matches are read anew in between.
 */
async function endAll(
  action: Ending,
  filters: Query,
  chosen: readonly Match[],
  meta: object,
): Promise<Counts> {
  const waiting = new Set(chosen.map(keyOfMatch))
  const total: Counts = {}
  try {
    for (;;) {
      const { rows } = await ask<BinMatches>('matches', filters)
      const [next] = byResource(
        rows.filter((row) => waiting.has(keyOfMatch(row)) && allows(row, action)),
      )
      if (!next) return total
      const [resource, own] = next
      const { counts = {} } = await post<Outcome>(action, resource, own, meta)
      for (const [type, count] of Object.entries(counts)) total[type] = (total[type] ?? 0) + count
      for (const row of own) waiting.delete(keyOfMatch(row))
    }
  } catch (error) {
    const done = countsInWords(total)
    if (done) report(`${action === 'restore' ? 'Restored' : 'Deleted'} ${done}, and then stopped.`)
    throw error
  }
}

async function reportEnded(outcome: string, filters: Query): Promise<void> {
  const left = await ask<BinMatches>('matches', filters).catch(() => undefined)
  const staying = countsInWords(tally(left?.rows ?? []))
  report(
    staying ? `${outcome} Still in the bin: ${left?.more ? 'at least ' : ''}${staying}.` : outcome,
  )
}

export function restoreAll(filters: Query): void {
  const names = new Names()
  let chosen: Match[] = []
  confirm({
    rows: [],
    names,
    verb: 'restore',
    title: 'Restore all that matches?',
    consequence:
      'Each comes back with what it hides, whoever trashed it. One stays if something else still hides it, its unique value is taken, or you may not restore it. Bans stay.',
    button: 'Restore all',
    dangerous: false,
    preview: {
      heading: 'The filters match',
      async load() {
        const matches = await ask<BinMatches>('matches', filters)
        chosen = matches.rows
        names.addNamed(chosen)
        return { items: countItems(tally(chosen)), staying: olderOnes(matches) }
      },
    },
    run: (reason) => endAll('restore', filters, chosen, { reason, skipConflicts: true }),
    done: (counts) => reportEnded(`Restored ${countsInWords(counts) || 'nothing'}.`, filters),
  })
}

/** One type's rows may lie below another's, so their counts are not added up. */
async function previewByType(
  rows: readonly Match[],
): Promise<{ items: string[]; effects: string[]; blockers: Blocker[] }> {
  const all = { items: [] as string[], effects: [] as string[], blockers: [] as Blocker[] }
  for (const [resource, own] of byResource(rows)) {
    const { type, actions } = resource
    const preview = actions['preview-delete']
      ? await post<DeletePreview>('preview-delete', resource, own)
      : {}
    const counts = preview.forceDeleteCounts ?? {}
    const along = countsInWords({ ...counts, [type]: (counts[type] ?? 0) - own.length })
    all.items.push(counted(type, own.length) + (along && `, with ${along}`))
    all.effects.push(...effectItems(preview))
    all.blockers.push(...(preview.blockedBy ?? []))
  }
  return all
}

export function emptyBin(filters: Query): void {
  const names = new Names()
  let chosen: Match[] = []
  confirm({
    rows: [],
    names,
    verb: 'permanently delete',
    title: 'Delete all that matches forever?',
    consequence:
      'This cannot be undone. Everything that depends on these is erased too, in the trash or not. Bans stay.',
    reasonHint: REASON_STAYS,
    button: 'Delete forever',
    dangerous: true,
    phrase: 'empty',
    preview: {
      heading: 'This will delete',
      async load() {
        const matches = await ask<BinMatches>('matches', filters)
        chosen = matches.rows.filter((row) => allows(row, 'force-delete'))
        names.addNamed(chosen)
        const refused = countItems(tally(matches.rows.filter((row) => !chosen.includes(row))))
        return {
          ...(await previewByType(chosen)),
          staying: [
            ...refused.map((item) => `${item} that you may not delete`),
            ...olderOnes(matches),
          ],
          keys: chosen.map(keyOfMatch),
        }
      },
    },
    run: (reason) => endAll('force-delete', filters, chosen, { reason }),
    done: (counts) =>
      reportEnded(`Deleted ${countsInWords(counts) || 'nothing'} forever.`, filters),
  })
}
