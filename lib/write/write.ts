import type { Call } from '../access/call.js'
import { decideWrite } from './stages/decide.js'
import { planWrite } from './stages/plan.js'
import { isRestore, saveAndRestore } from './stages/restore-with-changes.js'
import { storePlan } from './stages/store.js'
import { trashSaved } from './stages/trash-field.js'
import { validatePlan } from './stages/validate.js'
import type { Outcome, Write } from './write-types.js'

/**
 * The way of every create, update and relationship write: decide, plan, validate, store. Routes, batches and
 * `context.operations` all call it, inside a transaction. The answer is then rendered like any other document.
 */
export async function writeResource(call: Call, write: Write): Promise<Outcome> {
  const current = await decideWrite(call, write)
  if (current && (await isRestore(call, write, current)))
    return saveAndRestore(call, write, current)

  const plan = await planWrite(call, write, current)
  const validated = await validatePlan(call, plan)
  const saved = await storePlan(call, validated, write.returned)

  if (plan.trashes) return trashSaved(call, write, plan, saved)
  // The answer must show what a read would, and the write may have changed what a scope's query finds.
  if (call.restsOnQueries) call.forget()
  return write.kind === 'relate' ? { ...saved, members: plan.links[0]?.members } : saved
}
