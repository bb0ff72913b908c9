// The last stage of a write: the before hooks, the row and its links, the after hooks, and then the log.
import type { Call } from '../../access/call.js'
import { Answer } from '../../definition/answer.js'
import { withHistory } from '../../log/history/recording.js'
import { throwAny } from '../../protocol/errors.js'
import type { ReturnedAnswer } from '../../read/returned-answer.js'
import { storesItself } from '../changes/link-accessors.js'
import { changesAnything, plain } from '../changes/link-changes.js'
import { changesOf } from '../changes/validate.js'
import type { Saved } from '../write-types.js'
import { asRefusal } from './refusals.js'
import type { ValidPlan } from './validate.js'

const LINK_HOOKS = { replace: 'Replace', attach: 'Attach', detach: 'Detach' } as const

/** A before hook's answer ends the run; the after hooks all run, and the first answer counts. */
async function runHooks(
  call: Call,
  when: 'before' | 'after',
  { proposal, draft }: ValidPlan,
): Promise<Answer | undefined> {
  const { resource, current, links } = proposal
  const { hooks } = resource.definition
  if (!hooks) return undefined
  const context = { ...call.context, record: current?.record }
  const saving = { ...context, entity: draft.entity, changes: changesOf(proposal) }
  const steps = [
    () => hooks[`${when}Save`]?.(saving),
    () => hooks[`${when}${current ? 'Update' : 'Create'}`]?.(saving),
  ]
  for (const { relationship, mode, added, removed } of links.filter(changesAnything)) {
    const linking = { ...context, relationship: relationship.key, added: plain(added), removed }
    steps.push(() => hooks[`${when}${LINK_HOOKS[mode]}`]?.(linking))
  }
  let answer: Answer | undefined
  for (const step of when === 'before' ? steps : steps.reverse()) {
    const result = await step()
    if (result instanceof Answer) answer ??= result
    if (answer && when === 'before') break
  }
  return answer
}

async function storeBetweenHooks(
  call: Call,
  valid: ValidPlan,
  returned?: ReturnedAnswer,
): Promise<Saved> {
  const { proposal, draft, fields, savers } = valid
  const early = await runHooks(call, 'before', valid)
  if (early) {
    await draft.discard()
    return { answer: early }
  }
  // The database reports one taken value, so several are looked for beforehand.
  throwAny(await draft.takenValues(fields, { atLeast: 2 }))
  const hostFollows = savers.length > 0 || proposal.resource.definition.hooks !== undefined
  const links = proposal.links.filter(({ relationship }) => !storesItself(relationship))
  const id = await draft.write(links, { hostFollows, answer: returned })
  for (const saver of savers) await saver()
  const answer = await runHooks(call, 'after', valid)
  if (hostFollows) await call.em.flush()
  return { id, answer }
}

export async function storePlan(
  call: Call,
  valid: ValidPlan,
  returned?: ReturnedAnswer,
): Promise<Saved> {
  const { resource, current } = valid.plan
  const logged = { resource, id: current?.id, request: valid.proposal }
  try {
    return await withHistory(call, logged, () => storeBetweenHooks(call, valid, returned))
  } catch (error) {
    throw asRefusal(call, error, valid)
  }
}
