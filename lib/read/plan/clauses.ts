// Parts a read into its shape, which many callers share, and its values, which are one caller's.
import { type Access, decided } from '../../access/decide.js'
import type { Database } from '../../database/database.js'
import type { Branch, TableResource } from '../../model/model.js'
import type { Lock, Parents, Projection, Source, SourceOf } from '../../model/query.js'
import { and, raw, Sql, sql, TRUE, WITHOUT_JIT } from '../../sql/sql.js'
import { filterSql } from './filter-sql.js'
import { hasId, idAt } from './ids.js'
import { ROW } from '../../sql/row-alias.js'
import { branchJoin, memberAlias, PARENT } from './related-sql.js'
import { afterPosition, type OrderKey, orderKeys, reversed } from './sort-sql.js'
import { FEW_ROWS } from './tree.js'

/** Stands in a plan for one of the values of the read that uses it. */
export class Placeholder {
  constructor(readonly index: number) {}
}

/** Takes the values out of SQL, and notes all that remains as the key of its shape. */
export class Parameters {
  readonly values: unknown[] = []
  key = ''
  /** True when some text has a value written into it. */
  holdsValues = false

  /** The same SQL with placeholders. */
  extract(fragment: Sql): Sql {
    const strings = ['']
    const placeholders: Placeholder[] = []
    this.flatten(fragment, strings, placeholders)
    // PostgreSQL takes no NUL in a statement, so none can pass for these marks.
    this.key += `${strings.length === 1 ? strings[0] : strings.join('\0?')}\0;`
    return new Sql(strings, placeholders, this.holdsValues)
  }

  /** Notes a choice that shapes the plan. */
  note<T extends string | number | boolean | undefined>(choice: T): T {
    this.key += `${choice}\0;`
    return choice
  }

  private flatten(fragment: Sql, strings: string[], placeholders: Placeholder[]): void {
    this.holdsValues ||= fragment.holdsValues
    strings[strings.length - 1] += fragment.strings[0] as string
    for (let index = 0; index < fragment.values.length; index++) {
      const value = fragment.values[index]
      if (value instanceof Sql) this.flatten(value, strings, placeholders)
      else {
        placeholders.push(new Placeholder(this.values.push(value) - 1))
        strings.push('')
      }
      strings[strings.length - 1] += fragment.strings[index + 1] as string
    }
  }
}

/** Which rows a statement starts from. */
export type RowsClause =
  | { kind: 'ids'; where: Sql; rowsAtMost: number; lock?: Lock }
  | { kind: 'returning'; where: Sql; rowsAtMost: 1 }
  | { kind: 'parents'; where: Sql; room: Sql }
  | {
      kind: 'page'
      where: Sql
      /** The part of the list that a cursor leaves. */
      range: Sql
      keys: readonly OrderKey[]
      /** `offset …`, or nothing. */
      offset: Sql
      limit: Sql
      /** A constant that no limit passes. */
      largest: number
      rowsAtMost: number
      withTotal: boolean
      withPositions: boolean
      /** For a page of each parent: the `from` item and the condition that give the parents, and their id. */
      parents?: { from: Sql; where: Sql; id: Sql; most: number }
    }

export type PageClause = Extract<RowsClause, { kind: 'page' }>

const NOTHING = raw('')

/** A number of rows, coarsely enough for similar reads to share a plan. */
function roundedUp(rows: number): number {
  if (rows <= 1) return 1
  return Math.max(FEW_ROWS, 10 ** Math.ceil(Math.log10(rows)))
}

export function readsBackwards({ list: { cursor } }: SourceOf<'page'>): boolean {
  return cursor?.before !== undefined && cursor.after === undefined
}

function parentsClause(
  db: Database,
  { branch, ids, most }: Parents,
  parameters: Parameters,
): PageClause['parents'] {
  const source = branch.source as TableResource
  return {
    from: parameters.extract(sql`${db.table(source.table.meta)} ${raw(PARENT)}`),
    where: parameters.extract(hasId(source, PARENT, ids)),
    id: idAt(source, PARENT),
    most: parameters.note(most),
  }
}

function pageClause(
  db: Database,
  access: Access,
  source: SourceOf<'page'>,
  parameters: Parameters,
): PageClause {
  const resource = source.resource as TableResource
  const { filters, sort, cursor, offset, limit, count } = source.list
  const { ofEach } = source
  const where = and([
    decided(access.rows, resource)(ROW),
    ofEach ? branchJoin(db, ofEach.branch, PARENT, ROW) : TRUE,
    source.among ? hasId(resource, ROW, source.among) : TRUE,
    ...filters.map((filter) => {
      const passes = filterSql(db, access, filter, ROW)
      // Under IS TRUE a subquery stays one, where PostgreSQL would otherwise make a join of it.
      return access.apart.has(filter) ? sql`${raw(WITHOUT_JIT)} (${passes}) is true` : passes
    }),
  ])
  const forward = orderKeys(db, access, sort, ROW)
  const range = and([
    cursor?.after ? afterPosition(forward, cursor.after) : TRUE,
    cursor?.before?.length ? afterPosition(reversed(forward), cursor.before) : TRUE,
  ])
  return {
    kind: 'page',
    where: parameters.extract(where),
    range: parameters.extract(range),
    keys: (readsBackwards(source) ? reversed(forward) : forward).map((key) => ({
      value: parameters.extract(key.value),
      descending: parameters.note(key.descending),
      nullsFirst: parameters.note(key.nullsFirst),
      nullable: key.nullable,
    })),
    offset: parameters.extract(offset > 0 ? sql`offset ${offset}` : NOTHING),
    // One row more than the page tells whether there are more.
    limit: parameters.extract(sql`${limit + 1}`),
    largest: parameters.note(Math.max(limit, resource.page.maxSize) + 1),
    rowsAtMost: parameters.note(roundedUp(limit * (ofEach?.ids.length ?? 1))),
    parents: ofEach && parentsClause(db, ofEach, parameters),
    withTotal: parameters.note(count),
    withPositions: parameters.note(cursor !== undefined),
  }
}

export function rowsClause(
  db: Database,
  access: Access,
  source: Source,
  parameters: Parameters,
): RowsClause {
  parameters.note(source.kind)
  if (source.kind === 'page') return pageClause(db, access, source, parameters)
  if (source.kind === 'ids' && source.returning) {
    const where = parameters.extract(decided(access.rows, source.resource)(ROW))
    return { kind: parameters.note('returning'), where, rowsAtMost: 1 }
  }
  const named = hasId(source.resource as TableResource, ROW, source.ids)
  if (source.kind === 'parents') {
    const where = parameters.extract(named)
    return { kind: 'parents', where, room: parameters.extract(sql`${source.room}`) }
  }
  const visible =
    source.kind === 'ids'
      ? decided(access.rows, source.resource)
      : decided(access.members, source.branch)
  return {
    kind: 'ids',
    where: parameters.extract(and([named, visible(ROW)])),
    rowsAtMost: parameters.note(roundedUp(source.ids.length)),
    lock: parameters.note(source.kind === 'ids' ? source.lock : undefined),
  }
}

/** The condition on a row's members along the branch. */
export function membersClause(access: Access, branch: Branch, projection: Projection): Sql {
  const member = memberAlias(ROW)
  const visible = decided(access.members, branch)(member)
  const among = projection.kind === 'lookup' ? projection.related.among : undefined
  if (!among) return visible
  const target = branch.target as TableResource
  const ids = among.flatMap((id) => target.parseId(id) ?? [])
  return and([visible, hasId(target, member, ids)])
}
