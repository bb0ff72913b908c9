import type { Edge } from '../model/cascade-graph.js'
import { sqlState } from '../database/database-errors.js'
import { isLive } from '../sql/joins.js'
import { ROW } from '../sql/row-alias.js'
import { and } from '../sql/sql.js'
import { JsonApiError } from '../protocol/errors.js'
import { type Closure, pointsInto } from './closure.js'
import { assignState, unmeasured } from './state.js'
import type { Tally } from './tally.js'

/** A unique index with the trash column among its keys can refuse a second trashed row. Start-up warns of it. */
export function refuseClashInTrash(error: unknown): never {
  if (sqlState(error) !== '23505') throw error
  throw new JsonApiError(
    {
      status: 409,
      detail:
        'A row in the trash has the same unique value as one that would join it. Change or remove one of the two first.',
    },
    { cause: error },
  )
}

/**
 * Hides by inheritance every live row below the closure's roots, which the caller has locked. Followers need no change.
 * Parents go first, each in a statement of its own: an insert holds its parent's row until it commits,
 * so the statement for the children sees every row that slipped in.
 */
export async function hideDescendants(closure: Closure, tally: Tally, now: Date): Promise<void> {
  const hideAlong = async (edges: readonly Edge[]): Promise<number> => {
    let hidden = 0
    for (const edge of edges.filter(({ child }) => child.trash)) {
      const where = and([
        pointsInto(edge, ROW, closure.ids(edge.parent)),
        unmeasured(isLive(edge.child, ROW)),
      ])
      hidden += await tally
        .update(closure, edge.child, assignState(edge.child, 'inherited', now), where)
        .catch(refuseClashInTrash)
    }
    return hidden
  }
  for (const { outer, inner } of closure.components) {
    await hideAlong(outer)
    // In a cycle one statement covers parents and children alike, so it repeats until it finds no latecomer.
    while ((await hideAlong(inner)) > 0);
  }
}
