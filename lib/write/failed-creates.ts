// Says who is to blame when a create lacks a value: the client who left it out, or a definition that has no way to give it.
import { isFromDatabase } from '../database/database-errors.js'
import { namesOf } from '../model/keys/key-columns.js'
import { hasTable, type TableResource } from '../model/model.js'
import { requiredParameters } from '../orm/new-entities.js'
import type { ErrorObject } from '../protocol/documents.js'
import { JsonApiError, problem, throwAny } from '../protocol/errors.js'
import { columnsFilledBy, remedyForCreates } from '../repair/schema/impossible-creates.js'
import { fieldsIn } from '../cascade/reveal/uniqueness.js'
import { pointerOf } from './changes/input.js'
import type { WritePlan } from './write-types.js'

/** The client learns that no request of theirs would do. The columns and the remedy are for the log alone. */
export function impossibleCreate(
  resource: TableResource,
  columns: readonly string[],
  cause?: Error,
): JsonApiError {
  const detail = `The server cannot create ${resource.type}, because it lacks a value that clients cannot send.`
  const advice = `Nothing gave a value to ${columns.join(', ')}. ${remedyForCreates(resource.table, columns)}`
  return new JsonApiError(problem('create-impossible', detail), {
    cause: new Error(advice, { cause }),
  })
}

/** The columns whose values the entity's constructor demands. A factory may pass it anything. */
function constructorColumns({ definition, table }: TableResource): string[] {
  if (definition.factory) return []
  return requiredParameters(table.meta).flatMap((name) => {
    const column = table.columns.get(name)
    return column?.required ? namesOf(column) : []
  })
}

/** Throws the refusal that explains why a constructor or factory failed. It returns if nothing does. */
export function explainFailedConstructor(
  { resource }: WritePlan,
  error: unknown,
  { malformed, missing }: { malformed: readonly ErrorObject[]; missing: readonly ErrorObject[] },
): void {
  if (error instanceof JsonApiError || isFromDatabase(error)) return
  const demanded = hasTable(resource) ? constructorColumns(resource) : []
  const pointers = fieldsIn(resource, demanded).map(pointerOf)
  const missingArguments = missing.filter(({ source }) => pointers.includes(source?.pointer ?? ''))
  // Any other error may be the host's own refusal, which only a bad argument can explain away.
  if (!(error instanceof TypeError)) return throwAny([...malformed, ...missingArguments])

  if (hasTable(resource) && malformed.length + missingArguments.length === 0) {
    const filled = columnsFilledBy(resource)
    const unfilled = demanded.filter((name) => !filled.includes(name))
    if (unfilled.length > 0) throw impossibleCreate(resource, unfilled, error)
  }
  throwAny([...malformed, ...missing])
}
