// A read of one row by its id costs less than its round trip. So while one is under way, others that have the same
// prepared statement gather for one turn of the event loop, and go out together. Each is run with its own values and
// gets its own rows. A trip that fails or is slow answers nobody: each of its reads then goes alone.
import { setImmediate } from 'node:timers'
import type { EntityManager } from '@mikro-orm/postgresql'
import { remembered } from '../../model/remembered.js'
import { sharedPool, type Statement, type StatementResult } from '../../orm/versions.js'
import { type TimeLimits, withinLimits } from './time-limits.js'

const MAX_READS = 8
/** Milliseconds that a trip may wait for a connection, and again for its rows. */
const PATIENCE = 100
/** Milliseconds for which a statement's reads go alone after a trip that came to nothing. */
const PAUSE = 5000

interface Read {
  statement: Statement
  /** Takes undefined if it has to go alone. */
  resolve(result: StatementResult | undefined): void
}

/** The reads that one pool gets of one prepared statement. */
export class Trips {
  /** Counts the reads that go alone too. */
  underWay = 0
  private gathering: Read[] | undefined
  private pausedUntil = 0

  constructor(private readonly server: object) {}

  /** Undefined, at once or later, if the read has to go alone. */
  join(
    em: EntityManager,
    statement: Statement,
    limits: TimeLimits,
  ): Promise<StatementResult | undefined> | undefined {
    if (!this.gathering || this.gathering.length === MAX_READS) {
      if (this.underWay === 0 || performance.now() < this.pausedUntil) return undefined
      const reads: Read[] = (this.gathering = [])
      setImmediate(() => void this.depart(em, reads, limits))
    }
    return new Promise((resolve) => this.gathering?.push({ statement, resolve }))
  }

  private async depart(em: EntityManager, reads: Read[], limits: TimeLimits): Promise<void> {
    if (this.gathering === reads) this.gathering = undefined
    const statements = reads.map(({ statement }) => statement)
    let results: StatementResult[] | undefined
    try {
      if (reads.length > 1)
        results = await withinLimits(em, this.server, shortened(limits), async (connection) =>
          connection.queryAll?.(statements),
        )
    } catch {
      // The read that was to blame meets the error again by itself.
      this.pausedUntil = performance.now() + PAUSE
    }
    for (const [index, read] of reads.entries()) read.resolve(results?.[index])
  }
}

function shortened({ connectionTimeout, readTimeout }: TimeLimits): TimeLimits {
  return {
    connectionTimeout: Math.min(connectionTimeout || PATIENCE, PATIENCE),
    readTimeout: Math.min(readTimeout || PATIENCE, PATIENCE),
  }
}

/** By the statement's name, of which there is a limited number. */
const tripsByPool = remembered<object, Map<string, Trips>>(() => new Map())

/** Undefined where callers must not share a connection. */
export function tripsOf(server: object, statementName: string): Trips | undefined {
  const pool = sharedPool(server)
  if (!pool) return undefined
  const byName = tripsByPool(pool)
  let trips = byName.get(statementName)
  if (!trips) byName.set(statementName, (trips = new Trips(server)))
  return trips
}
