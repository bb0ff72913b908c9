// Turns what a write failed with into the error that its client should get.
import type { Call } from '../../access/call.js'
import { sqlState } from '../../database/database-errors.js'
import type { Field } from '../../model/model.js'
import type { ErrorObject } from '../../protocol/documents.js'
import { JsonApiError, throwAny, withErrors } from '../../protocol/errors.js'
import { asClientError } from '../constraint-errors.js'
import type { WritePlan } from '../write-types.js'

const NOT_NULL_VIOLATION = '23502'

/** The document at a relationship's URL has no fields to point at. */
function atLinkage(refusal: JsonApiError): JsonApiError {
  const moved = refusal.errors.map((error) =>
    /^\/data\/(attributes|relationships)\//.test(error.source?.pointer ?? '')
      ? { ...error, source: { pointer: '/data' } }
      : error,
  )
  return withErrors(refusal, moved)
}

export function asRefusal(
  call: Call,
  error: unknown,
  { plan, fields, leftOut }: { plan: WritePlan; fields: Field[]; leftOut: ErrorObject[] },
): unknown {
  const refusal = asClientError(call, plan.resource, error, fields, plan.links)
  // A field was left to the database. For want of it, a trigger had nothing to fill a column with, or a hook tripped.
  if (sqlState(refusal) === NOT_NULL_VIOLATION || refusal instanceof TypeError) throwAny(leftOut)
  return plan.relating && refusal instanceof JsonApiError ? atLinkage(refusal) : refusal
}
