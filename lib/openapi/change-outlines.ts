// What the description says of changes: their id in the answer to a write, and the undo.
import type { Components, Json } from './components.js'
import type { Outline } from './outline.js'
import { object } from './schemas/json-schema.js'
import { REASON_META } from './schemas/requests.js'
import { header, metaDocument, response } from './schemas/responses.js'

export function undoOutline(components: Components): Outline {
  return {
    id: ['undo', 'change'],
    summary: 'Take back one change',
    description:
      'The id is the `Change-Id` of an earlier write. The undo is a change too, so undoing it is a redo.',
    body: { schema: object({ meta: REASON_META }), required: false },
    successes: {
      200: response('What has changed, and what stays as it is.', metaDocument(components, 'undo')),
    },
  }
}

/** The same answers with the header of a logged write. */
export function withChangeHeader(successes: Outline['successes']): Outline['successes'] {
  const changeId = header('The id by which to undo this write. Absent when nothing was logged.')
  const withHeader = (answer: Json): Json => ({
    ...answer,
    headers: { ...(answer.headers as Json | undefined), 'Change-Id': changeId },
  })
  return Object.fromEntries(
    Object.entries(successes).map(([status, answer]) => [status, withHeader(answer)]),
  )
}
