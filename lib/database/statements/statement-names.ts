import { digest } from '../../protocol/headers/etag.js'

export const STATEMENT_PREFIX = 'jsonapi_'

const MAX_PREPARED = 300
const MAX_CANDIDATES = 1000
const MAX_TEXT_LENGTH = 20_000
const USES_BEFORE_PREPARING = 3

const names = new Map<string, string>()
const uses = new Map<string, number>()
let generation = 0

/**
 * The name to prepare a statement under, once its text has recurred. Texts hold placeholders and no
 * values. A connection keeps every statement that it has prepared, so their number is capped.
 */
export function statementName(text: string): string | undefined {
  const known = names.get(text)
  if (known !== undefined || names.size >= MAX_PREPARED || text.length > MAX_TEXT_LENGTH)
    return known
  const count = (uses.get(text) ?? 0) + 1
  if (count < USES_BEFORE_PREPARING) {
    if (uses.size >= MAX_CANDIDATES) uses.clear()
    uses.set(text, count)
    return undefined
  }
  uses.delete(text)
  const name = `${STATEMENT_PREFIX}${generation}_${digest(text)}`
  names.set(text, name)
  return name
}

/** After a migration has changed a column's type, statements must be prepared afresh. */
export function forgetStatementNames(): void {
  names.clear()
  generation++
}
