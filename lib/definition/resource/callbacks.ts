// The kinds of callback that a resource and its fields share.
import type { Answer } from '../answer.js'
import type { Awaitable, Row } from '../basic-types.js'
import type { Context } from '../context.js'

/** A yes or no that may depend on the request. */
export type Rule<C = Context> = boolean | ((context: C) => Awaitable<boolean>)

/**
 * Who sees a field. The callback runs once per request; it may return a test to run on each record.
 * Only `true` lets the caller filter and sort by the field.
 *
 * @example
 * visible: ({ user }) => isStaff(user) || ((record) => record.id === user?.id)
 */
export type Visible<E> =
  boolean | ((context: Context) => Awaitable<boolean | ((record: Row<E>) => boolean)>)

/** Which rows: a condition, true for all of them, or false for none. */
export type Scope<Where> = (context: Context) => Awaitable<Where | boolean>

/** `record` is undefined on create. */
export type WriteContext<E> = Context & { record: Row<E> | undefined }

/** `'create'` allows a value on create only. */
export type Writable<E> = Rule<WriteContext<E>> | 'create'

/** Attribute values by their declared names. On update, omitted ones have their present values. */
export type Values<E> = Partial<Row<E>> & Readonly<Record<string, unknown>>

/** A message refuses the value with 422. */
export type Verdict = Awaitable<string | undefined | void>

/** Replaces a standard endpoint. `standard` runs the built-in one. */
export type Handler = (
  context: Context & { id: string | undefined; body: unknown },
  standard: () => Promise<Answer>,
) => Awaitable<Answer>
