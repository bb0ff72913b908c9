// Visits each row of a cascade once, in an order that can be taken up again from a short position.
// A `Descent` gives whole sets, so each page would cost as much as the account. With this walk a page takes as long
// for ten times the rows, which the `exports` benchmark measures.
import type { Edge } from '../../model/cascade-graph.js'
import type { Table } from '../../model/table.js'
import { parseKey } from '../../model/values/value-type.js'
import { invalidCursor, type Position } from '../../protocol/pagination.js'
import type { Bound, CascadeReader, Child } from './cascade-reader.js'

/** A step of the walk. One without an id found nothing, but lets a page end in a barren stretch. */
export interface Stop {
  id?: string
  /** The entrance, the row that came by it, a reply below that row and its phase; then the parent's position. */
  position: Position
  /** In rows read. */
  cost: number
}

const STATEMENT_COST = 20
/** What the parents whose children are read together may have cost. */
const BATCH_COST = 200

const costOf = ({ hasReplies }: Child): number => (hasReplies ? STATEMENT_COST : 1)

function checked(table: Table, id: string | null | undefined): string | undefined {
  if (id == null) return undefined
  if (parseKey(table.key.value, id) === undefined) throw invalidCursor('page[after]')
  return id
}

async function* inBatches(stops: AsyncIterable<Stop>): AsyncGenerator<Stop[]> {
  let [batch, cost] = [[] as Stop[], 0]
  for await (const stop of stops) {
    batch.push(stop)
    if ((cost += stop.cost) < BATCH_COST) continue
    yield batch
    ;[batch, cost] = [[], 0]
  }
  if (batch.length > 0) yield batch
}

export class CascadeWalk {
  constructor(
    private readonly reader: CascadeReader,
    /** Whether the starting position is known to come from this walk, and not from a client's hand. */
    private readonly vouched: boolean,
  ) {}

  /** The table's rows in the cascade, starting with the stop at the position. */
  async *stops(table: Table, start: Position = []): AsyncGenerator<Stop> {
    const { reader } = this
    if (reader.isTangled(table)) {
      for await (const { id } of reader.inKeyOrder(table, checked(table, start[1])))
        yield { id, position: ['0', id], cost: 1 }
    } else if (table === reader.root.base) {
      for (const row of await reader.rootRow()) yield* this.withReplies(table, row, '0', [], start)
    } else {
      const first = Number(start[0] ?? 0)
      for (const [index, edge] of reader.entrances(table).entries())
        if (index >= first) yield* this.along(edge, String(index), index === first ? start : [])
    }
  }

  private async *along(edge: Edge, entrance: string, start: Position): AsyncGenerator<Stop> {
    const from = checked(edge.child, start[1])
    const parentStart = start.slice(4)
    // Parents come from the walk itself, so no position leads out of the cascade.
    for await (const parents of inBatches(this.stops(edge.parent, parentStart))) {
      const few = await this.reader.fewChildren(
        edge,
        parents.flatMap(({ id }) => id ?? []),
      )
      for (const { id, position, cost } of parents) {
        const resumed =
          from !== undefined && JSON.stringify(position) === JSON.stringify(parentStart)
        if (!resumed) yield { position: [entrance, null, null, null, ...position], cost }
        const known = id === undefined ? undefined : few.get(id)
        if (id === undefined || known === undefined) continue
        const children =
          known && !resumed ? known : this.reader.children(edge, id, resumed ? { from } : undefined)
        for await (const child of children)
          yield* this.withReplies(edge.child, child, entrance, position, resumed ? start : [])
      }
    }
  }

  /** The row, and then the rows of its own table that only it leads to. */
  private async *withReplies(
    table: Table,
    row: Child,
    entrance: string,
    parent: Position,
    start: Position,
  ): AsyncGenerator<Stop> {
    const at = (reply: Position): Position => [entrance, row.id, ...reply, ...parent]
    const edge = this.reader.replyEdge(table)
    const reply = start[1] === row.id ? checked(table, start[2]) : undefined
    if (reply === undefined)
      yield { id: row.own ? row.id : undefined, position: at([null, null]), cost: costOf(row) }
    if (!edge || !row.own || !row.hasReplies) return
    const resumes =
      reply !== undefined && (this.vouched || (await this.reader.contains(table, reply)))
    const replies = resumes
      ? this.climb(edge, row.id, reply, start[3] === 'at')
      : this.descend(edge, row.id)
    for await (const stop of replies) yield { ...stop, position: at(stop.position) }
  }

  /** Depth first through the parent's replies. */
  private async *descend(edge: Edge, parentId: string, bound?: Bound): AsyncGenerator<Stop> {
    const levels = [this.reader.children(edge, parentId, bound)]
    for (let level = levels.at(-1); level; level = levels.at(-1)) {
      const next = await level.next()
      if (next.done) {
        levels.pop()
        continue
      }
      const { id, own, hasReplies } = next.value
      yield { id: own ? id : undefined, position: [id, 'at'], cost: costOf(next.value) }
      if (own && hasReplies) levels.push(this.reader.children(edge, id))
    }
  }

  /** Goes on from a reply, at it or past it. The rows' own keys stand in for the levels above, however many. */
  private async *climb(
    edge: Edge,
    top: string,
    reply: string,
    atReply: boolean,
  ): AsyncGenerator<Stop> {
    for (let [node, including] = [reply, atReply]; ;) {
      const steps = await this.reader.stepsUp(edge, node, !including)
      // The reply has gone since the last page. Better a row twice than never.
      if (steps.length === 0) {
        yield* this.descend(edge, top)
        return
      }
      for (const { id, parent, hasSiblings } of steps) {
        if (including || hasSiblings)
          yield* this.descend(edge, parent, including ? { from: id } : { after: id })
        if (parent === top) return
        yield { position: [parent, 'past'], cost: hasSiblings ? STATEMENT_COST : 1 }
        ;[node, including] = [parent, false]
      }
    }
  }
}
