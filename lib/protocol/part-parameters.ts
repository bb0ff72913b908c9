// The parameters that narrow an include: `page[path][size]`, `sort[path]` and `filter[path][field]`.
import { badParameter, quoted } from './errors.js'

/** After a relationship's name, these filter the resources that have the relationship. */
const RELATIONSHIP_OPERATORS = ['eq', 'ne', 'in', 'null']

const OPERATOR = /^(eq|ne|in|null|[gl]te?|contains|startsWith|overlaps)$/

/** `filter[comments][some][author]` picks the resources too, while `filter[comments][some][gte]` names a field. */
function asksForSome([, word, first, ...rest]: readonly string[]): boolean {
  return word === 'some' && first !== undefined && (rest.length > 0 || !OPERATOR.test(first))
}

/** Whether a parameter has the form of a part's. */
export function mayNamePart(family: string, keys: readonly string[]): boolean {
  if (family === 'sort') return keys.length === 1
  if (family === 'page') return keys.length === 2
  if (family !== 'filter' || keys.length < 2) return false
  return !RELATIONSHIP_OPERATORS.includes(keys[1] ?? '') && !asksForSome(keys)
}

export function isIncluded(include: readonly string[] | undefined, path: string): boolean {
  return include?.some((each) => `${each}.`.startsWith(`${path}.`)) ?? false
}

export function notIncluded(name: string, path: string): Error {
  return badParameter(
    name,
    `The parameter ${quoted(name)} is not understood. It would narrow the include ${quoted(path)}, which is not in include.`,
  )
}
