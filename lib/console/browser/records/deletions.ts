// A deletion is one row that was trashed, or one account that was banned, with all that it hides.
import type { Actor, Deletion, Named } from '../answers.js'
import type { Row } from '../api/documents.js'
import { userWith } from '../api/model.js'
import { Names } from '../api/names.js'

export function namesIn(rows: readonly (Named & { by?: Actor | null })[]): Names {
  const actors = rows.flatMap(({ by }) => (by?.title ? [{ ...by, ...userWith(by.id) }] : []))
  return new Names().addNamed([...rows, ...actors])
}

/** The deletion's own row, with the actions that end the deletion one way or the other. */
export function rowOf({ type, id, kind, actions, at, reason, purgeAt, attributes }: Deletion): Row {
  const endings = kind === 'ban' ? ['unban'] : ['restore', 'force-delete']
  const trash = { at, reason, purgeAt, inherited: false, by: null, hiddenBy: [] }
  return {
    type,
    id,
    attributes,
    meta: {
      actions: actions.filter((action) => endings.includes(action)),
      trash: kind === 'trash' ? trash : undefined,
    },
  }
}
