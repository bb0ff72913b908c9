// The API's errors are written for programmers. These are the same facts for staff.
import type { ComponentChildren, VNode } from 'preact'
import type { Conflict, HidingParent, Identifier, Problem } from '../api/documents.js'
import type { Names } from '../api/names.js'
import { ParentLink, RecordLink } from '../records/values.js'
import { Problem as Alert } from '../ui/basics.js'
import { capitalized, listed, singular, words } from '../words.js'

export const MAX_EXPLAINED = 8

/** What was being tried, such as "restore", and on which rows. */
export interface Attempt {
  verb: string
  rows: readonly Identifier[]
  names: Names
}

export function conflictIn({ code, meta }: Problem): Conflict | undefined {
  return code === 'restore-conflict' && meta?.fields ? (meta as unknown as Conflict) : undefined
}

export function conflictInWords(conflict: Conflict, names: Names): string {
  const fields = listed(conflict.fields.map(words))
  const subject = conflict.id == null ? `a ${singular(conflict.type)}` : names.full(conflict)
  return `${capitalized(subject)} cannot come back, because a live ${singular(conflict.type)} now has the same ${fields}.`
}

function referrersIn({ meta }: Problem): Identifier[] {
  const { type, ids = [] } = (meta ?? {}) as { type?: string; ids?: string[] }
  return type ? ids.map((id) => ({ type, id })) : []
}

function inWords(problem: Problem, { verb, rows, names }: Attempt): ComponentChildren {
  const { code, meta = {}, source, detail, title } = problem
  const index = /^\/data\/(\d+)/.exec(source?.pointer ?? '')?.[1] ?? (rows.length === 1 ? 0 : -1)
  const row = rows[Number(index)]
  const subject = row ? names.full(row) : 'one of these'
  const conflict = conflictIn(problem)
  if (conflict) return conflictInWords(conflict, names)
  if (code === 'restore-blocked' && meta.blockedBy) {
    const parent = meta.blockedBy as HidingParent
    return [
      `${capitalized(names.full(meta as unknown as Identifier))} cannot come back while `,
      <ParentLink parent={parent} names={names} />,
      parent.cause === 'banned'
        ? ' is banned. Lift the ban first.'
        : ` is in the trash. Restore that ${singular(parent.type)} first.`,
    ]
  }
  if (code === 'still-referenced' && typeof meta.type === 'string') {
    return [
      `Some ${words(meta.type)} still refer to ${subject}, or to what goes with it. Delete or change them first`,
      referrersIn(problem).map((referrer, place) => [
        place === 0 ? ': ' : ', ',
        <RecordLink to={referrer} names={names} />,
      ]),
      '.',
    ]
  }
  if (code === 'forbidden' && !source?.pointer?.includes('/attributes/'))
    return `You are not allowed to ${verb} ${subject}.`
  if (code === 'resource-not-found')
    return `${capitalized(subject)} is no longer there. Someone else may have deleted it.`
  if (code === 'not-trashed')
    return `${capitalized(subject)} has to be in the trash before it can be deleted forever.`
  if (code === 'already-banned') return `${capitalized(subject)} is banned already.`
  if (code === 'not-banned') return `${capitalized(subject)} is not banned.`
  if (source?.pointer === '/meta/expiresAt')
    return 'The ban must end in the future, and in a year of four digits.'
  if (source?.pointer === '/meta/reason')
    return code === 'value-required'
      ? 'Give a reason.'
      : 'The reason is too long, or has a character that cannot be stored.'
  if (code === 'changed-since')
    return 'This cannot be undone, because the same field has been changed again since. Undo the later edit first, or edit the record.'
  if (code === 'precondition-failed') return `Someone else has changed ${subject} meanwhile.`
  return detail ?? title ?? 'Something went wrong.'
}

export async function explain(problems: readonly Problem[], attempt: Attempt): Promise<VNode> {
  const shown = problems.slice(0, MAX_EXPLAINED)
  const mentioned = shown.flatMap(
    (problem) =>
      [problem.meta, problem.meta?.blockedBy, ...referrersIn(problem)] as (
        Partial<Identifier> | undefined
      )[],
  )
  await attempt.names.load(
    mentioned.filter((each): each is Identifier => typeof each?.id === 'string'),
  )
  const more = problems.length - shown.length
  return (
    <Alert>
      {shown.map((problem) => (
        <p>{inWords(problem, attempt)}</p>
      ))}
      {more > 0 && <p>And {more} more.</p>}
    </Alert>
  )
}
