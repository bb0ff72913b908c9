// PostgreSQL gives a parameter the type of the column that it is compared with, and a prepared statement keeps that
// type after a migration has changed the column's. Mostly that ends in an error. But a `citext` column can be compared
// with a `text`, and a timestamp with a `date`, and then the statement silently finds other rows.

/** A literal or a quoted name, which is left alone, or a column that is compared with a parameter without a cast. */
const COMPARED_COLUMN =
  /'[^']*'|(?<![\w."])((?:\w+|"[^"]+")\."[^"]+")(?= (?:[<>=]{1,2}|@>|&&|i?like|~) (?:any\()?\$\d+(?![\d:]))|"[^"]*"/g

export interface Pinned {
  text: string
  /** The values of the parameters that were added after the statement's own. */
  nulls: null[]
}

/**
 * Makes the statement fail once a compared column has another type. An added parameter takes the type of an array of
 * the column, and arrays of different types cannot be compared. The planner reduces the CASE to the bare column.
 */
export function pinColumnTypes(text: string, parameterCount: number): Pinned {
  const nulls: null[] = []
  const pinned = text.replace(COMPARED_COLUMN, (whole, column?: string) => {
    if (!column) return whole
    const position = parameterCount + nulls.push(null)
    return `case when true or array[${column}] = $${position} then ${column} end`
  })
  return { text: pinned, nulls }
}
