// The pg pool under MikroORM 7's Kysely, which keeps both the pool and its clients to itself.
import type { EventEmitter } from 'node:events'
import { createRequire } from 'node:module'
import { ignore, type PgClient, runningQuery } from './pg-client.js'

type LentClient = PgClient & { release(destroy?: boolean): void }

export interface PgPool extends EventEmitter {
  _clients: PgClient[]
  _idle: { client: PgClient }[]
}

interface PoolMethods {
  connect: (this: PgPool, ...args: unknown[]) => unknown
}

/** The connections that are lent out, each with its listener for an unexpected end. */
const lent = new Map<LentClient, () => void>()

/** The client that runs the statement which was sent with this marker as its `queryMode`. */
export function clientRunning(marker: object): PgClient | undefined {
  return [...lent.keys()].find((client) => runningQuery(client)?.queryMode === marker)
}

/** The pool that `borrow` asks for a connection before its first `await`. */
export function poolAskedBy(borrow: () => unknown): PgPool | undefined {
  const driver = createRequire(import.meta.url).resolve('@mikro-orm/postgresql')
  const { Pool } = createRequire(driver)('pg') as { Pool: { prototype: PoolMethods } }
  const { prototype } = Pool
  const { connect } = prototype
  const inherited = !Object.hasOwn(prototype, 'connect')
  const asked: PgPool[] = []
  // No other code can run before this is undone.
  prototype.connect = function (...args) {
    asked.push(this)
    return connect.apply(this, args)
  }
  try {
    borrow()
  } finally {
    if (inherited) Reflect.deleteProperty(prototype, 'connect')
    else prototype.connect = connect
  }
  return asked[0]
}

/** Keeps track of what the pool has lent out, and keeps it whole through an outage. */
export function watchPool(pool: PgPool): void {
  // MikroORM 7.0 does not listen, so a dropped connection would end the process.
  pool.on('error', ignore)
  pool.on('acquire', (client: LentClient) => {
    // Kysely keeps a connection for good when BEGIN or ROLLBACK fails on it.
    const reclaim = (): void => {
      client.release(true)
      // Its borrower may still hand it back, and a second release throws.
      client.release = ignore
    }
    lent.set(client, reclaim)
    client.once('end', reclaim).on('error', ignore)
  })
  pool.on('release', (_error: unknown, client: LentClient) => {
    const reclaim = lent.get(client)
    if (reclaim) client.off('end', reclaim).off('error', ignore)
    lent.delete(client)
  })
}
