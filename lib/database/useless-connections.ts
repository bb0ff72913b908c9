import { drop, dropIdle, type PgClient } from '../orm/connections/pg-client.js'
import { pooledClients } from '../orm/versions.js'

/** Milliseconds. A server that stays read-only must not have the whole pool connect again for every write. */
const PAUSE = 5000

const lastClearing = new WeakMap<object, number>()

/**
 * Drops a connection that has fallen silent, or whose server has become a standby. The idle ones of its pool most
 * likely share its fate, and each would fail a request of its own, so they go too.
 */
export function dropUseless(server: object, client: PgClient): void {
  drop(client)
  if (performance.now() < (lastClearing.get(server) ?? -PAUSE) + PAUSE) return
  lastClearing.set(server, performance.now())
  for (const idle of pooledClients(server).idle) dropIdle(idle)
}
