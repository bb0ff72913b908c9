import { eachPage } from '../../../client/pages.js'
import type { Counts, Row } from '../api/documents.js'
import { isAccount } from '../api/model.js'
import { endsSession, pathTo, problemsOf, send } from '../api/request.js'
import { tell } from '../ui/dialog.js'
import { notify, report } from '../ui/notices.js'
import { countsInWords, fieldLabel, shortened } from '../words.js'
import { confirm } from './confirm.js'
import { phraseFor } from './deleting.js'
import { explain } from './explain.js'
import { perform, subject, type Targets } from './targets.js'

export function anonymize(targets: Targets): void {
  const { resource, rows } = targets
  const items = (resource.anonymized ?? []).map((name) => {
    const value = rows[0]?.attributes?.[name]
    const now = typeof value === 'string' && value !== '' ? `: ${shortened(value)}` : ''
    return fieldLabel({ name }) + now
  })
  confirm({
    ...targets,
    verb: 'anonymize',
    title: `Anonymize ${subject(targets)}?`,
    consequence: `This cannot be undone. Its personal data is overwritten, in its history too. What belongs to it stays.${isAccount(resource) ? ' Its sessions end.' : ''}`,
    button: 'Anonymize',
    dangerous: true,
    phrase: phraseFor('anonymize', targets),
    preview: { heading: 'This will overwrite', load: async () => ({ items }) },
    run: (reason) => perform('anonymize', targets, { reason }),
    done: () => report(`Anonymized ${subject(targets)}.`),
  })
}

function download(name: string, rows: readonly Row[]): void {
  const parts = rows.map((row, index) => `${index === 0 ? '' : ','}\n${JSON.stringify(row)}`)
  const link = document.createElement('a')
  link.href = URL.createObjectURL(new Blob(['{"data":[', ...parts, '\n]}\n']))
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
  const counts: Counts = {}
  try {
    notify(`Exporting ${subject(targets)}…`)
    for await (const { document } of eachPage(send, pathTo(resource.actions.export ?? '', id), {}))
      rows.push(...(document.data as Row[]))
  } catch (error) {
    if (endsSession(error)) return
    notify('Nothing was exported.')
    return tell(
      'Could not export',
      await explain(problemsOf(error), { ...targets, verb: 'export' }),
    )
  }
  for (const { type } of rows) counts[type] = (counts[type] ?? 0) + 1
  download(`${resource.type}-${id}.json`, rows)
  notify(`Exported ${countsInWords(counts) || 'nothing'}.`)
}
