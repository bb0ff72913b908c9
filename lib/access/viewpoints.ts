// Which related rows count in a condition of the host's, such as a scope. A hidden row grants nothing,
// except to a row that it would return with: a trashed workspace still belongs to its members.
import { cascadeGraph } from '../model/cascade-graph.js'
import type { Table } from '../model/table.js'
import { hasAncestor, type Tables, walkUp } from '../sql/ancestors.js'
import { isBanned, isHidden, liveRows } from '../sql/joins.js'
import { holdsKey } from '../sql/keys.js'
import {
  ALWAYS,
  and,
  type Condition,
  FALSE,
  or,
  raw,
  sql,
  type Sql,
  WITHOUT_JIT,
} from '../sql/sql.js'
import type { Step } from '../sql/where/nodes.js'

/** With up to this many tables above the judged row, each gets a search of its own, which the planner can turn into joins. */
const FEW_ABOVE = 12

export interface Viewpoint {
  /** The rows that count among those that a step reaches. */
  through(step: Step): Condition
  /** The rows of a many-to-many's pivot that count as links. */
  links(pivot: Table): Condition
}

/** A cascade parent always counts: it is trashed only when the row itself is, and the trash must still be searchable. */
function leadsToParent(db: Tables, { source, relation: { link } }: Step): boolean {
  return (
    link.kind === 'key' &&
    cascadeGraph(db.em)
      .into(source.base)
      .some((edge) => edge.column.property === link.property)
  )
}

/** How a live row is judged: only live rows count. */
export function asThingsAre(db: Tables): Viewpoint {
  return {
    through: (step) => (leadsToParent(db, step) ? ALWAYS : liveRows(db, step.relation.target)),
    links: (pivot) => liveRows(db, pivot),
  }
}

function isTrashedItself(table: Table, alias: string): Sql {
  const marker = table.trash?.marker
  const hidden = isHidden(table, alias)
  return marker ? and([hidden, raw(`${marker.at(alias)} is not true`)]) : hidden
}

/** How the row under `judgedAlias` is judged in the trash: as if it, and all the rows above it, were restored. */
export class AsIfRestored implements Viewpoint {
  /** Set once a condition has asked about a table in which that makes a difference. */
  matters = false
  private readonly above: Set<Table>
  private readonly returning: Set<Table>

  constructor(
    private readonly db: Tables,
    private readonly judged: Table,
    private readonly judgedAlias: string,
  ) {
    const graph = cascadeGraph(db.em)
    this.above = new Set([judged.base])
    for (const table of this.above)
      for (const { parent } of graph.into(table)) this.above.add(parent)
    this.returning = graph.reach([...this.above])
  }

  through(step: Step): Condition {
    if (leadsToParent(this.db, step)) return ALWAYS
    const { link, target } = step.relation
    const returns = this.links(target)
    // A member that was trashed itself never counts, or whoever was removed could restore their own membership.
    if (link.kind !== 'key' || returns === ALWAYS) return returns
    return (alias) => or([returns(alias), this.isRestored(target.base, alias)])
  }

  links(table: Table): Condition {
    const live = liveRows(this.db, table)
    if (live === ALWAYS || !this.returning.has(table.base)) return live
    this.matters = true
    return (alias) =>
      or([
        live(alias),
        sql`(${raw(WITHOUT_JIT)} not ${isTrashedItself(table, alias)} and not ${this.hasOtherCause(table, alias)})`,
      ])
  }

  /** A trashed row or a banned user above the row under the alias would go on hiding it. */
  private hasOtherCause(table: Table, alias: string): Sql {
    const { db, judged, judgedAlias } = this
    if (this.above.size <= FEW_ABOVE)
      return this.hasCauseBut(table, alias, (parent, at) => this.isRestored(parent, at))
    // One walk finds the restored rows for all the tables.
    const walk = walkUp(db, [judged.base], { name: `${alias}a` })
    const starts = walk.parentsOf(cascadeGraph(db.em).into(judged.base), judgedAlias)
    if (judged.base.hasId) starts.push(sql`select ${walk.entryAt(judged.base, judgedAlias)}`)
    const found = this.hasCauseBut(table, alias, (parent, at) =>
      this.above.has(parent)
        ? sql`exists (select from ${walk.rows} where ${walk.isAt(parent, at)})`
        : FALSE,
    )
    return sql`(with ${walk.define(starts)} select ${found})`
  }

  private hasCauseBut(
    table: Table,
    alias: string,
    isRestored: (parent: Table, alias: string) => Sql,
  ): Sql {
    return hasAncestor(this.db, table, alias, {
      passes: () => true,
      test: (parent, at) => {
        const isCause = or([isTrashedItself(parent, at), isBanned(parent, at)])
        if (isCause === FALSE) return FALSE
        return and([isCause, sql`not ${isRestored(parent, at)}`])
      },
    })
  }

  /** The row under the alias is the judged row, or one above it. */
  private isRestored(table: Table, alias: string): Sql {
    if (!this.above.has(table) || !table.hasId) return FALSE
    const isThatRow = (other: Table, at: string): Sql =>
      other === table ? holdsKey(table.key, at, table.key, alias) : FALSE
    // This search runs within another one. Starting from a copy keeps their aliases apart.
    const copy = `${alias}a`
    const found = hasAncestor(this.db, this.judged, copy, { passes: () => true, test: isThatRow })
    return or([
      isThatRow(this.judged.base, this.judgedAlias),
      found === FALSE
        ? FALSE
        : sql`exists (select from (select ${raw(this.judgedAlias)}.*) ${raw(copy)} where ${found})`,
    ])
  }
}

/** A condition of the host's on a table, for its rows in either state. */
export interface Judgement {
  live: Condition
  /** The very same as `live` where a restore could change nothing. */
  hidden(): Condition
  /**
   * All the rows that either could pass, and more. It decides nothing, but PostgreSQL can plan it as a join,
   * and so start from the caller's memberships where it would otherwise test every row of the table.
   */
  candidates(): Condition
}

function asIfNothingWereHidden(
  db: Tables,
  compile: (viewpoint: Viewpoint) => Condition,
): Condition {
  let hasHiddenLinks = false
  const condition = compile({
    through: () => ALWAYS,
    links(pivot) {
      hasHiddenLinks ||= liveRows(db, pivot) !== ALWAYS
      return ALWAYS
    },
  })
  condition('trial')
  // A hidden link does not count against `$none`, so counting it could lose a row.
  return hasHiddenLinks ? ALWAYS : condition
}

export function judgement(
  db: Tables,
  table: Table,
  compile: (viewpoint: Viewpoint) => Condition,
): Judgement {
  const live = compile(asThingsAre(db))
  const whenRestored = (): Condition => {
    if (live === ALWAYS) return live
    const trial = new AsIfRestored(db, table, 'trial')
    compile(trial)('trial')
    return trial.matters ? (alias) => compile(new AsIfRestored(db, table, alias))(alias) : live
  }
  let hidden: Condition | undefined
  return {
    live,
    hidden: () => (hidden ??= whenRestored()),
    candidates: () => asIfNothingWereHidden(db, compile),
  }
}
