// What ends an outermost transaction from outside, while its work may be waiting for a lock or for a hook.
import type { FastifyRequest } from 'fastify'
import type { Call } from '../access/call.js'
import { unreachable } from '../database/database-errors.js'
import { drop, ignore } from '../orm/connections/pg-client.js'
import type { PooledConnection } from '../orm/versions.js'

/** Fastify aborts it when the route's `handlerTimeout` fires, and also when the client hangs up. */
function signalOf(request: FastifyRequest | undefined): AbortSignal | undefined {
  return request?.routeOptions.handlerTimeout ? request.signal : undefined
}

/** Fastify's error, once it has told the client that the request timed out. A client that hangs up stops no write. */
export function handlerTimeoutOf({ caller }: Call): Error | undefined {
  const reason = signalOf(caller.request)?.reason as (Error & { code?: unknown }) | undefined
  return reason?.code === 'FST_ERR_HANDLER_TIMEOUT' ? reason : undefined
}

/** The work runs on and may send more. A rollback would let that commit by itself, so the connection goes instead. */
function abandon(connection: PooledConnection): void {
  if (!connection.client) return
  // The server does not notice a closed socket while it waits for a lock.
  void connection.cancel().catch(ignore)
  drop(connection.client)
}

/** Settles as the work does, unless the connection is lost or the request times out first. */
export async function unlessInterrupted<T>(
  call: Call,
  connection: PooledConnection,
  work: () => Promise<T>,
): Promise<T> {
  const { client } = connection
  const signal = signalOf(call.caller.request)
  let interrupt: (error: Error) => void = ignore
  const onEnd = (): void => interrupt(unreachable())
  const onAbort = (): void => {
    const timeout = handlerTimeoutOf(call)
    if (!timeout || !client) return
    interrupt(timeout)
    abandon(connection)
  }
  client?.once('end', onEnd)
  signal?.addEventListener('abort', onAbort)
  try {
    return await new Promise<T>((resolve, reject) => {
      interrupt = reject
      work().then(resolve, reject)
    })
  } finally {
    client?.off('end', onEnd)
    signal?.removeEventListener('abort', onAbort)
  }
}
