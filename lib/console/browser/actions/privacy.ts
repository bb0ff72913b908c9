import { eachPage } from '../../../client/pages.js'
import type { AnonymizePreview, Counts, Row } from '../api/documents.js'
import { isAccount } from '../api/model.js'
import { endsSession, pathTo, problemsOf, send } from '../api/request.js'
import { tell } from '../ui/dialog.js'
import { notify, report } from '../ui/notices.js'
import { counted, countsInWords, fieldLabel, nonZero, shortened } from '../words.js'
import { confirm, countItems } from './confirm.js'
import { phraseFor, REASON_STAYS } from './deleting.js'
import { explain } from './explain.js'
import { perform, subject, type Targets } from './targets.js'

function fieldItems({ rows: [row] }: Targets, { fields, otherFields }: AnonymizePreview): string[] {
  const filled = fields.filter((name) => row?.attributes?.[name] !== null)
  const items = filled.map((name) => {
    const value = row?.attributes?.[name]
    const now = typeof value === 'string' && value !== '' ? `: ${shortened(value)}` : ''
    return fieldLabel({ name }) + now
  })
  if (otherFields > 0)
    items.push(`What is in ${counted('fields', otherFields)} that you are not shown`)
  return items
}

function logItems({ resource }: Targets, { log }: AnonymizePreview): string[] {
  if (!log) return []
  const what = log.clearsReasons ? 'values and reasons' : 'values'
  if (log.entries) {
    const { reasonsGiven = 0, runningBans = 0 } = log
    return [
      ...nonZero(log.entries).map(
        ([type, count]) => `The ${what} in ${counted('entries', count)} of the log about ${type}`,
      ),
      ...(reasonsGiven > 0
        ? [`${counted('reasons', reasonsGiven)} that it gave elsewhere in the log`]
        : []),
      ...(runningBans > 0
        ? [`The reason of ${counted('bans', runningBans)} that it made, still in force`]
        : []),
    ]
  }
  if (!log.clearsReasons) return ['The values in its history']
  return [
    'The values and reasons in its history, and in that of all that belongs to it',
    ...(isAccount(resource) ? ['Every reason that it gave, those of its bans of others too'] : []),
  ]
}

function whatGoes(targets: Targets, preview: AnonymizePreview): string[] {
  const { [targets.resource.type]: _itself, ...records } = preview.counts
  return [...fieldItems(targets, preview), ...countItems(records), ...logItems(targets, preview)]
}

function whatStays({ kept, log }: AnonymizePreview): string[] {
  const items = countItems(kept).map((rows) => `${rows}, with any personal data in the content`)
  if (log)
    items.push(`In the log: who did what, and when${log.clearsReasons ? '' : ', and all reasons'}`)
  return items
}

export function anonymize(targets: Targets): void {
  confirm({
    ...targets,
    verb: 'anonymize',
    title: `Anonymize ${subject(targets)}?`,
    consequence: `This cannot be undone. The record stays, without its personal data.${isAccount(targets.resource) ? ' Its sessions end.' : ''}`,
    reasonHint: REASON_STAYS,
    button: 'Anonymize',
    dangerous: true,
    phrase: phraseFor('anonymize', targets),
    preview: {
      heading: 'This will erase',
      async load() {
        const preview = await perform<AnonymizePreview>('anonymize', targets, { dryRun: true })
        return { items: whatGoes(targets, preview), staying: whatStays(preview) }
      },
    },
    run: (reason) => perform('anonymize', targets, { reason }),
    done: () => report(`Anonymized ${subject(targets)}.`),
  })
}

function download(name: string, rows: readonly Row[], log: readonly unknown[]): void {
  const parts = rows.map((row, index) => `${index === 0 ? '' : ','}\n${JSON.stringify(row)}`)
  const meta = log.length > 0 ? `,"meta":${JSON.stringify({ log }, null, 1)}` : ''
  const link = document.createElement('a')
  link.href = URL.createObjectURL(new Blob(['{"data":[', ...parts, `\n]${meta}}\n`]))
  link.download = name
  link.click()
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000)
}

/** Gathers every page of the export into one file. */
export async function exportData(targets: Targets): Promise<void> {
  const {
    resource,
    rows: [{ id } = { id: '' }],
  } = targets
  const rows: Row[] = []
  const log: unknown[] = []
  const counts: Counts = {}
  try {
    notify(`Exporting ${subject(targets)}…`)
    for await (const { document } of eachPage(
      send,
      pathTo(resource.actions.export ?? '', id),
      {},
    )) {
      rows.push(...(document.data as Row[]))
      log.push(...((document.meta?.log ?? []) as unknown[]))
    }
  } catch (error) {
    if (endsSession(error)) return
    notify('Nothing was exported.')
    return tell(
      'Could not export',
      await explain(problemsOf(error), { ...targets, verb: 'export' }),
    )
  }
  for (const { type } of rows) counts[type] = (counts[type] ?? 0) + 1
  download(`${resource.type}-${id}.json`, rows, log)
  notify(`Exported ${countsInWords(counts) || 'nothing'}.`)
}
