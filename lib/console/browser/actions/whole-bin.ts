// "Restore all" and "Empty" for what the bin's filters match.
import type { Query } from '../../../client/query.js'
import type { BinOutcome, WhyStaying } from '../answers.js'
import { Names } from '../api/names.js'
import { send } from '../api/request.js'
import { report } from '../ui/notices.js'
import { counted, countsInWords } from '../words.js'
import { confirm, type Confirmation, countItems } from './confirm.js'
import { clearedFromLog, effectItems, REASON_STAYS } from './deleting.js'

const WHY_STAYING: Record<WhyStaying, string> = {
  hidden: 'that something else still hides',
  forbidden: 'for which you lack the permission',
  taken: 'whose unique value is taken',
  referenced: 'that other records still refer to',
  refused: 'for which it was refused',
}

/** Such as "5 posts whose unique value is taken (“A”, “B”, “C”, …)". */
function stayingItems({ staying }: BinOutcome): string[] {
  return staying.map(({ type, why, count, first }) => {
    const names = new Names().addNamed(first)
    const titles = first.map((row) => `“${names.short(row)}”`)
    const named = [...titles, ...(count > first.length ? ['…'] : [])].join(', ')
    return `${counted(type, count)} ${WHY_STAYING[why]}${first.length > 0 ? ` (${named})` : ''}`
  })
}

/** The run is for the rows that the last preview found. `inWords` is given the counts of what it changed. */
function onAllMatches(
  endpoint: 'restore-all' | 'empty',
  query: Query,
  heading: string,
  inWords: (counts: string) => string,
): Pick<Confirmation<BinOutcome>, 'rows' | 'names' | 'preview' | 'run' | 'done'> {
  async function post(meta: object): Promise<BinOutcome> {
    const { document } = await send('POST', `/console/${endpoint}.json`, { query, body: { meta } })
    return document as unknown as BinOutcome
  }
  let digest = ''
  return {
    rows: [],
    names: new Names(),
    preview: {
      heading,
      async load() {
        const outcome = await post({ dryRun: true })
        digest = outcome.digest
        const items = countItems(outcome.counts)
        return {
          items: items.length > 0 ? items : ['Nothing'],
          effects: [
            ...effectItems({ forceDeleteEffects: outcome.effects }),
            ...(endpoint === 'empty' ? clearedFromLog(outcome.counts) : []),
          ],
          staying: stayingItems(outcome),
          digest,
        }
      },
    },
    run: (reason) => post({ reason, digest }),
    done(outcome) {
      const staying = stayingItems(outcome).join('; ')
      const changed = inWords(countsInWords(outcome.counts) || 'nothing')
      report(staying ? `${changed} Still in the bin: ${staying}.` : changed)
    },
  }
}

export function restoreAll(filters: Query): void {
  confirm({
    ...onAllMatches('restore-all', filters, 'This will restore', (rows) => `Restored ${rows}.`),
    verb: 'restore',
    title: 'Restore all that matches?',
    consequence: 'Each comes back with what it hides, whoever trashed it. Bans stay.',
    button: 'Restore all',
    dangerous: false,
  })
}

export function emptyBin(filters: Query): void {
  confirm({
    ...onAllMatches('empty', filters, 'This will delete', (rows) => `Deleted ${rows} forever.`),
    verb: 'permanently delete',
    title: 'Delete all that matches forever?',
    consequence:
      'This cannot be undone. Everything that depends on these is erased too, in the trash or not. A banned account stays, unless it is in the trash too.',
    reasonHint: REASON_STAYS,
    button: 'Delete forever',
    dangerous: true,
    phrase: 'empty',
  })
}
