import { OptimisticLockError, ValidationError } from '@mikro-orm/core'
import { invalidCredentials } from '../access/tokens.js'
import type { Call } from '../access/call.js'
import { expireCatalog, knownCatalog } from '../database/catalog/catalog.js'
import { brokeInsideFunction, type DatabaseError, sqlState } from '../database/database-errors.js'
import { tableFamilies } from '../database/catalog/table-families.js'
import type { ErrorObject, ErrorSource } from '../protocol/documents.js'
import type { ErrorCode } from '../protocol/error-codes.js'
import { failure, JsonApiError, notFound, problem } from '../protocol/errors.js'
import type { Field, Resource } from '../model/model.js'
import { namesOf } from '../model/keys/key-columns.js'
import { ParentHidden } from '../flush/parent-guard.js'
import { fieldsIn } from '../cascade/reveal/uniqueness.js'
import { pointerOf } from './changes/input.js'
import type { LinkChange } from './changes/link-changes.js'
import { withConstraint } from '../database/citus/workers.js'

const WHOLE = { pointer: '/data' }

function forEach(
  fields: readonly Field[],
  make: (source: { pointer: string }, subject: string) => ErrorObject,
): ErrorObject[] {
  const subject = fields.map((field) => field.name).join(' and ')
  return fields.length > 0
    ? fields.map((field) => make({ pointer: pointerOf(field) }, subject))
    : [make(WHOLE, 'A value')]
}

/** A column that no field writes is the host's to fill, so its absence stays the host's error. */
function missingValue(resource: Resource, columns: readonly string[], error: unknown): unknown {
  const fields = fieldsIn(resource, columns).filter(({ definition }) => definition.writable)
  const key = resource.table ? namesOf(resource.table.key) : []
  const inKey = key.some((name) => columns.includes(name))
  if (resource.definition.id?.clientGenerated && inKey && fields.length === 0) {
    return failure(
      'value-required',
      `id is required: the client chooses the ids of ${resource.type}.`,
      { pointer: '/data/id' },
    )
  }
  const meta = resource.table?.meta
  const discriminator = meta?.properties[meta.root.discriminatorColumn ?? '']?.fieldNames[0] ?? ''
  if (fields.length === 0 && meta?.abstract && columns.includes(discriminator))
    return failure('forbidden', `${resource.type} is abstract. Create one of its subtypes.`)
  return fields.length > 0
    ? new JsonApiError(
        forEach(fields, (source, subject) =>
          problem('value-required', `${subject} is required.`, source),
        ),
        { cause: error },
      )
    : error
}

/** The column that the ORM found empty, before the database could. */
export function emptyColumn({ table }: Resource, error: unknown): string | undefined {
  const [, entity, property = ''] =
    (error instanceof ValidationError &&
      /^Value for (\w+)\.(\w+) is required/.exec(error.message)) ||
    []
  const column = entity === table?.meta.className ? table?.columns.get(property) : undefined
  return column && namesOf(column).at(-1)
}

/** PostgreSQL does not say which value it could not read, but few of them can be the one. */
function suspectAmong(changed: readonly Field[], unreadable: boolean): readonly Field[] {
  const opaque = changed.filter((field) => field.kind === 'attribute' && field.value.opaque)
  return unreadable && opaque.length === 1 ? opaque : changed.length === 1 ? changed : []
}

/** A domain's constraint names no column, so it is clear only where one of the fields has that type. */
function fieldsOfDomain(changed: readonly Field[], domain: string): Field[] {
  const fields = changed.filter((field) => {
    const column = field.kind === 'attribute' ? field.column : undefined
    return (column?.domain ?? column?.sqlType)?.replace(/^.*\.|"/g, '') === domain
  })
  return fields.length === 1 ? fields : []
}

export function valueTaken(resource: Resource, columns: readonly string[]): ErrorObject[] {
  const fields = fieldsIn(resource, columns)
  return forEach(fields, (source, subject) =>
    problem(
      'value-taken',
      fields.length > 1 ? `This combination of ${subject} is taken.` : `${subject} is taken.`,
      source,
    ),
  )
}

function underHiddenParent(
  call: Call,
  error: ParentHidden,
  links: readonly LinkChange[],
): JsonApiError {
  const { parent, parentId, banned } = error
  if (parent === call.api.users?.table?.base && parentId === call.caller.userId && !call.trusted) {
    return banned
      ? failure('user-banned', 'This account was banned while the request ran.')
      : invalidCredentials(call.api, 'This account was deleted while the request ran.')
  }
  for (const { relationship, added, pointer, byDefault } of links) {
    const type = relationship.branches.find(({ target }) => target.table?.base === parent)?.target
      .type
    const named = byDefault
      ? undefined
      : added.find((each) => each.type === type && each.id === parentId)
    if (named)
      return banned
        ? failure('parent-hidden', error.message, { pointer })
        : notFound(named.type, named.id, { pointer: named.pointer ?? pointer })
  }
  return error
}

/** Both sides of a foreign key have one error code, and only the message tells them apart. */
function isStillReferenced(error: unknown): boolean {
  const state = sqlState(error)
  return state === '23001' || (state === '23503' && /update or delete on/.test(String(error)))
}

/**
 * What the database refused of a write, where no field can be blamed: at the commit, or in a trash, a
 * delete or a hook. Undefined for any other error.
 */
export function refusedWrite(error: unknown, source?: ErrorSource): JsonApiError | undefined {
  const refusal = (code: ErrorCode, detail: string): JsonApiError =>
    new JsonApiError(problem(code, detail, source), { cause: error })
  if (error instanceof OptimisticLockError)
    return refusal(
      'version-conflict',
      'The record has changed since it was read, or a field that must change with it has not.',
    )
  if (isStillReferenced(error))
    return refusal(
      'still-referenced',
      'Other rows still refer to what would be deleted. Delete or change them first.',
    )
  switch (sqlState(error)) {
    case '23503':
      return refusal('resource-not-found', 'A related resource does not exist any more.')
    case '23505':
    case '23P01':
      return refusal('value-taken', 'A value is taken.')
    case '23000':
    case '23514':
    case '44000':
      return refusal('invalid-value', 'The change is not allowed by a rule of the database.')
    case '42501':
      return refusal('forbidden', 'The database does not allow this change.')
  }
}

/** What the database refused, as the client's fault with a pointer; any other error as it is. */
export function asClientError(
  call: Call,
  resource: Resource,
  error: unknown,
  changed: readonly Field[] = [],
  links: readonly LinkChange[] = [],
): unknown {
  if (error instanceof ParentHidden) return underHiddenParent(call, error, links)
  if (error instanceof OptimisticLockError) return refusedWrite(error)
  const empty = emptyColumn(resource, error)
  if (empty) return missingValue(resource, [empty], error)
  const state = sqlState(error)
  if (!/^(22|23|54000)/.test(state) || brokeInsideFunction(error)) return error
  if (isStillReferenced(error)) return refusedWrite(error)
  const catalog = knownCatalog(call.db)
  const {
    constraint,
    column,
    schema = '',
    table = '',
    dataType,
  } = withConstraint(error as DatabaseError, catalog)
  // An error names the partition, whose constraints may be those of a table above it.
  const above = catalog ? tableFamilies(catalog).lineage({ schema, table }) : []
  const tables = [table, ...above.map((each) => each.table)]
  const index = catalog?.indexes.find((each) => each.name === constraint)
  const known =
    index ??
    catalog?.constraints.find((each) => each.name === constraint && tables.includes(each.table))
  if (constraint && !known && !dataType) expireCatalog(call.db)
  const own = resource.table !== undefined && tables.includes(resource.table.meta.tableName)
  const columns = own ? (known?.columns ?? (column ? [column] : [])) : []
  const fields = dataType ? fieldsOfDomain(changed, dataType) : fieldsIn(resource, columns)
  const refusal = (errors: ErrorObject[]): JsonApiError =>
    new JsonApiError(errors, { cause: error })
  switch (state) {
    case '23505':
    case '23P01':
      return own && index?.primary
        ? failure('id-taken', 'The id is taken.', { pointer: '/data/id' })
        : refusal(valueTaken(resource, columns))
    case '23502':
      return missingValue(resource, columns, error)
    case '23503':
      return refusal(
        forEach(fields, (source) =>
          problem('resource-not-found', 'A related resource does not exist any more.', source),
        ),
      )
    default: {
      const reason =
        state === '23514' ? 'is not allowed by a rule of the database' : 'does not fit its column'
      const blamed = fields.length > 0 ? fields : suspectAmong(changed, state.startsWith('22'))
      return refusal(
        forEach(blamed, (source, subject) =>
          problem(
            'invalid-value',
            `${blamed.length > 1 ? 'This combination of ' : ''}${subject} ${reason}.`,
            source,
          ),
        ),
      )
    }
  }
}
