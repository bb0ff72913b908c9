// How long a statement may wait for a connection, and then run.
import type { EntityManager } from '@mikro-orm/postgresql'
import { ignore } from '../../orm/connections/pg-client.js'
import { type BorrowOptions, type PooledConnection, withConnection } from '../../orm/versions.js'
import { type Limits, overLimit } from '../../protocol/limits.js'
import { isOutOfReach, poolExhausted, unreachable } from '../database-errors.js'
import { dropSilentConnections, watchForSilence } from '../silence.js'
import { dropUseless } from '../useless-connections.js'

/** In milliseconds; 0 is no limit. */
export type TimeLimits = Pick<Limits, 'connectionTimeout' | 'readTimeout'>

/** Milliseconds in which a server that is there ends a cancelled statement. */
const CANCEL_GRACE = 2000

export function after(milliseconds: number, action: () => void): NodeJS.Timeout | undefined {
  return milliseconds > 0 ? setTimeout(action, milliseconds) : undefined
}

/** Only a server that answers the cancel was really at work, so only then is the request to blame. */
async function cancelledAfter<T>(
  readTimeout: number,
  connection: PooledConnection,
  running: Promise<T>,
  onSilence: () => void,
): Promise<T> {
  let cancelling: Promise<void> | undefined
  let timer = setTimeout(() => {
    cancelling = connection.cancel().catch(ignore)
    timer = setTimeout(onSilence, CANCEL_GRACE)
  }, readTimeout)
  let failure: unknown
  try {
    const result = await running
    if (!cancelling) return result
  } catch (error) {
    if (!cancelling) throw error
    failure = error
  } finally {
    clearTimeout(timer)
  }
  if (isOutOfReach(failure)) throw unreachable(failure)
  // Holding the connection until the cancel has landed keeps it from hitting the next user's statement.
  await cancelling
  throw overLimit('readTimeout', readTimeout, 'The query ran for too long, in milliseconds')
}

/** Lends a connection. What runs on it for too long is cancelled. */
export function withinLimits<T>(
  em: EntityManager,
  server: object,
  { connectionTimeout, readTimeout }: TimeLimits,
  use: (connection: PooledConnection) => Promise<T>,
  options?: BorrowOptions,
): Promise<T> {
  return new Promise((resolve, reject) => {
    let timedOut: Error | undefined
    const waiting = after(connectionTimeout, () => {
      reject((timedOut = poolExhausted(connectionTimeout)))
      dropSilentConnections(server)
    })
    const timed = async (connection: PooledConnection): Promise<T> => {
      clearTimeout(waiting)
      // Nobody waits for the result any more.
      if (timedOut) throw timedOut
      if (readTimeout > 0)
        return cancelledAfter(readTimeout, connection, use(connection), () => {
          reject(unreachable())
          if (connection.client) dropUseless(server, connection.client)
        })
      const watch = watchForSilence(server, connectionTimeout)
      return use(connection).finally(() => clearInterval(watch))
    }
    withConnection(em, server, timed, options).then(resolve, (error: Error) => {
      clearTimeout(waiting)
      reject(error)
    })
  })
}
