// Turns what a write failed with into the error that its client should get.
import type { Call } from '../../access/call.js'
import { type DatabaseError, sqlState } from '../../database/database-errors.js'
import { type Field, hasTable, type TableResource } from '../../model/model.js'
import type { ErrorObject } from '../../protocol/documents.js'
import { JsonApiError, throwAny, withErrors } from '../../protocol/errors.js'
import { asClientError, emptyColumn } from '../constraint-errors.js'
import { impossibleCreate } from '../failed-creates.js'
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

/** The required column of the resource's own table that the ORM or the database found empty. */
function columnLeftEmpty(resource: TableResource, error: unknown): string | undefined {
  if (sqlState(error) !== NOT_NULL_VIOLATION) return emptyColumn(resource, error)
  const { table, column } = error as DatabaseError
  return table === resource.table.meta.tableName ? column : undefined
}

export function asRefusal(
  call: Call,
  error: unknown,
  { plan, fields, leftOut }: { plan: WritePlan; fields: Field[]; leftOut: ErrorObject[] },
): unknown {
  const refusal = asClientError(call, plan.resource, error, fields, plan.links)
  // A field was left to the database. For want of it, a trigger had nothing to fill a column with, or a hook tripped.
  if (sqlState(refusal) === NOT_NULL_VIOLATION || refusal instanceof TypeError) throwAny(leftOut)
  const { resource, current } = plan
  if (!current && hasTable(resource)) {
    const column = columnLeftEmpty(resource, refusal)
    // The ORM's own error is left out, since it prints the entity with its secrets.
    if (column) return impossibleCreate(resource, [column])
  }
  return plan.relating && refusal instanceof JsonApiError ? atLinkage(refusal) : refusal
}
