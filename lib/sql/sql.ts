export { quote } from '../orm/quote.js'

/** A piece of SQL whose values stay apart from its text. */
export class Sql {
  constructor(
    readonly strings: readonly string[],
    readonly values: readonly unknown[],
    /** True when the text has values written into it, so it must not be kept. */
    readonly holdsValues = false,
  ) {}
}

/** A condition on the table that has the given alias. */
export type Condition = (alias: string) => Sql

/** Interpolated `Sql` nests; anything else becomes a parameter. */
export function sql(strings: TemplateStringsArray, ...values: unknown[]): Sql {
  return new Sql(strings, values)
}

const NO_VALUES: readonly unknown[] = []

/** Text that comes from definitions or metadata, never from a client. */
export function raw(text: string): Sql {
  return new Sql([text], NO_VALUES)
}

/** The same for a text that will not recur, so that no statement with it is kept. */
export function rawOnce(text: string): Sql {
  return new Sql([text], NO_VALUES, true)
}

export function join(parts: readonly Sql[], separator: string): Sql {
  const strings = ['']
  for (let index = 1; index <= parts.length; index++)
    strings.push(index < parts.length ? separator : '')
  return new Sql(strings, parts)
}

/**
 * Put it in a statement whose cost the planner overrates, as it does that of a subquery which few rows reach.
 * PostgreSQL would spend seconds on JIT compilation for it, so the statement is run with that off.
 */
export const WITHOUT_JIT = '/* without jit */'

export function unionAll(selects: readonly Sql[]): Sql {
  return join(selects, ' union all ')
}

export const TRUE = raw('true')
export const FALSE = raw('false')
export const ALWAYS: Condition = () => TRUE
export const NEVER: Condition = () => FALSE

export function and(parts: readonly Sql[]): Sql {
  const needed = parts.filter((part) => part !== TRUE)
  return needed.length > 1 ? sql`(${join(needed, ' and ')})` : (needed[0] ?? TRUE)
}

export function or(parts: readonly Sql[]): Sql {
  const needed = parts.filter((part) => part !== FALSE)
  if (needed.includes(TRUE)) return TRUE
  return needed.length > 1 ? sql`(${join(needed, ' or ')})` : (needed[0] ?? FALSE)
}

export function allOf(conditions: readonly Condition[]): Condition {
  const needed = conditions.filter((condition) => condition !== ALWAYS)
  return needed.length > 1
    ? (alias) => and(needed.map((condition) => condition(alias)))
    : (needed[0] ?? ALWAYS)
}

export function anyOf(conditions: readonly Condition[]): Condition {
  return (alias) => or(conditions.map((condition) => condition(alias)))
}

/** One value is compared with `=`, which lets the planner see that a key matches one row. */
export function isIn(expression: string, values: readonly unknown[]): Sql {
  return values.length === 1
    ? sql`${raw(expression)} = ${values[0]}`
    : sql`${raw(expression)} = any(${values})`
}

export interface CompiledSql {
  text: string
  values: unknown[]
  holdsValues: boolean
}

function append(into: CompiledSql, { strings, values, holdsValues }: Sql): void {
  if (holdsValues) into.holdsValues = true
  into.text += strings[0]
  for (let index = 0; index < values.length; index++) {
    const value = values[index]
    if (value instanceof Sql) append(into, value)
    else into.text += `$${into.values.push(value)}`
    into.text += strings[index + 1]
  }
}

/** What the database runs: a fragment, or the compiled text of a cached plan. */
export type Runnable = Sql | CompiledSql

/** `earlier` are the values of other text in the same statement, which keep their numbers. */
export function compile(fragment: Runnable, earlier: readonly unknown[] = NO_VALUES): CompiledSql {
  if (!(fragment instanceof Sql)) return fragment
  const compiled = { text: '', values: [...earlier], holdsValues: false }
  append(compiled, fragment)
  return compiled
}
