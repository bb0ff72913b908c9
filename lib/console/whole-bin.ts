// "Restore all" and "Empty": one transaction and one change for all that the bin's filters match.
// Their preview is the same run, rolled back.
import { createHash } from 'node:crypto'
import type { Call } from '../access/call.js'
import { DryRun } from '../database/dry-run.js'
import { Transaction } from '../database/transaction.js'
import { asksForDryRun, writeOptions } from '../endpoints/api-request.js'
import { withoutJit } from '../erase/force-delete.js'
import { transactChange } from '../log/changes/change.js'
import { failure } from '../protocol/errors.js'
import { parseTopLevel } from '../protocol/request-document.js'
import type { Place } from '../trash/bin/order.js'
import { type BinRow, pageOfSources } from '../trash/bin/page.js'
import { checkReason } from '../write/actions/trashing.js'
import type { BinOutcome } from './browser/answers.js'
import { searched } from './desk/bin-search.js'
import { parseWanted } from './desk/bin.js'
import type { Desk } from './desk/desk.js'
import type { Parameters } from './desk/parameters.js'
import { withTitles } from './desk/summaries.js'
import { type Ending, type Staying, Sweep } from './sweep.js'

const PAGE_SIZE = 10_000
const MOST_NAMED = 3

/** The matches are fixed before any row changes, since a restore can make further rows match. Bans are left out. */
async function allMatches(desk: Desk, parameters: Parameters): Promise<BinRow[]> {
  const wanted = await parseWanted(desk, parameters)
  if (!wanted) return []
  const { trash, query, text } = wanted
  const sources = text ? await searched(desk, trash, text) : trash
  const matches: BinRow[] = []
  for (;;) {
    const after: Place | undefined = matches.at(-1)
    const page = await pageOfSources(desk.call, sources, {
      filters: query.filters,
      size: PAGE_SIZE,
      after,
    })
    matches.push(...page.rows)
    if (!page.hasMore) return matches
  }
}

/** With the time, a row that was restored and trashed again counts as another. */
function digestOf(matches: readonly BinRow[]): string {
  const hash = createHash('sha256')
  for (const { type, id, at } of matches) hash.update(JSON.stringify([type, id, at]))
  return hash.digest('base64url')
}

async function describeStaying(
  desk: Desk,
  rows: readonly Staying[],
): Promise<BinOutcome['staying']> {
  const groups: BinOutcome['staying'] = []
  for (const { type, id, why } of rows) {
    let group = groups.find((each) => each.type === type && each.why === why)
    if (!group) groups.push((group = { type, why, count: 0, first: [] }))
    group.count++
    if (group.first.length < MOST_NAMED)
      group.first.push(...(await withTitles(desk, [{ type, id }])))
  }
  return groups
}

/** Carries a dry run's outcome out of the transaction that it rolls back. */
class Rehearsed extends Error {
  constructor(readonly outcome: BinOutcome) {
    super('The dry run is over.')
  }
}

/** A real run must send the `digest` of its dry run, and is refused if other rows match by then. */
export async function endAll(
  ending: Ending,
  { call: outer, options }: Desk,
  parameters: Parameters,
  body: unknown,
): Promise<BinOutcome> {
  const dryRun = asksForDryRun(body)
  const { reason } = checkReason(writeOptions({ body, preconditions: undefined }))

  async function run(call: Call): Promise<BinOutcome> {
    const desk = { call, options }
    if (dryRun) Transaction.of(call.em)?.attach(new DryRun())
    await withoutJit(call)
    const matches = await allMatches(desk, parameters)
    const digest = digestOf(matches)
    if (!dryRun && parseTopLevel(body).meta.digest !== digest)
      throw failure('count-mismatch', 'Other rows match than in the dry run. Nothing has changed.')
    const sweep = new Sweep(call, ending, { reason, quiet: dryRun })
    const staying = await describeStaying(desk, await sweep.run(matches))
    const outcome = { counts: sweep.counts, effects: sweep.effects, staying, digest }
    if (dryRun) throw new Rehearsed(outcome)
    return outcome
  }

  try {
    return await transactChange(outer, run)
  } catch (error) {
    if (error instanceof Rehearsed) return error.outcome
    throw error
  }
}
