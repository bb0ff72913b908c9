import { type Answer, respond } from '../../definition/answer.js'
import { malformed, parseTopLevel } from '../../protocol/request-document.js'
import { undoChange } from '../../write/undo/undo.js'
import { type ApiRequest, asksForDryRun } from '../api-request.js'
import { inTransaction } from '../render.js'

export function undo(request: ApiRequest): Promise<Answer> {
  const { data, meta } = parseTopLevel(request.body)
  // Either would be read as narrowing the undo, or as harmless, while all of the change was taken back.
  if (data != null) throw malformed('/data', 'An undo takes back a whole change. Leave data out.')
  if (asksForDryRun(request.body)) throw malformed('/meta/dryRun', 'An undo has no dry run.')
  const reason = (meta.reason ?? undefined) as string | undefined
  return inTransaction(request, async ({ call, id }) =>
    respond.meta({ ...(await undoChange(call, id, { reason })) }),
  )
}
