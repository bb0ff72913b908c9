// How long a statement may wait for a connection, and then run.
import type { EntityManager } from '@mikro-orm/postgresql'
import { type PooledConnection, withConnection } from '../../orm/versions.js'
import { type Limits, overLimit } from '../../protocol/limits.js'
import { poolExhausted } from '../database-errors.js'

/** In milliseconds; 0 is no limit. */
export type TimeLimits = Pick<Limits, 'connectionTimeout' | 'readTimeout'>

export function after(milliseconds: number, action: () => void): NodeJS.Timeout | undefined {
  return milliseconds > 0 ? setTimeout(action, milliseconds) : undefined
}

/** Lends a connection. What runs on it for too long is cancelled. */
export function withinLimits<T>(
  em: EntityManager,
  server: object,
  { connectionTimeout, readTimeout }: TimeLimits,
  use: (connection: PooledConnection) => Promise<T>,
): Promise<T> {
  return new Promise((resolve, reject) => {
    let abandoned = false
    const waiting = after(connectionTimeout, () => {
      abandoned = true
      reject(poolExhausted(connectionTimeout))
    })
    const timed = async (connection: PooledConnection): Promise<T> => {
      clearTimeout(waiting)
      // Nobody waits for the result any more.
      if (abandoned) return undefined as T
      let cancelling: Promise<void> | undefined
      const running = after(readTimeout, () => {
        cancelling = connection.cancel().catch(() => undefined)
        reject(overLimit('readTimeout', readTimeout, 'The query ran for too long, in milliseconds'))
      })
      try {
        return await use(connection)
      } finally {
        clearTimeout(running)
        // Holding the connection until the cancel has landed keeps it from hitting the next user's statement.
        if (cancelling) await cancelling
      }
    }
    withConnection(em, server, timed).then(resolve, (error: unknown) => {
      clearTimeout(waiting)
      reject(error)
    })
  })
}
