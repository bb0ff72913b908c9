// A checkout from Knex's pool takes two timers and some twenty promises, which is a good part of a small
// read. So a connection that one statement is done with goes straight to the next, while nobody else wants it.
import type { EventEmitter } from 'node:events'
import { setTimeout } from 'node:timers'
import type { PgClient } from './pg-client.js'

type Connection = PgClient & { __knex__disposed?: unknown }

/** What lends connections: the pool's client, or a transaction's. */
export interface Lender {
  acquireConnection: () => Promise<PgClient>
  releaseConnection(connection: PgClient): unknown
}

export interface KnexClient extends Lender {
  config: { pool?: { validate?: unknown; afterCreate?: unknown } }
  driver: { Client: { prototype: { query: object } } }
  /** Absent once the ORM has closed. */
  pool?: { max: number; emitter: EventEmitter; numPendingAcquires(): number }
}

interface Waiter {
  resolve(connection: Connection): void
  reject(error: unknown): void
}

/** How long a connection waits for the next statement before it goes back to the pool. */
const SPARE_MS = 1
/** A busy connection still passes through the pool this often, for its checks and its queue. */
const LOAN_MS = 50

class DirectLender implements Lender {
  /** The connections that are out of the pool, and when each is due back. */
  private readonly due = new Map<Connection, number>()
  private readonly spare: Connection[] = []
  private readonly waiting: Waiter[] = []
  /** Our requests in the pool's own queue. */
  private asked = 0
  private returning = false

  constructor(private readonly client: KnexClient) {}

  acquireConnection(): Promise<Connection> {
    for (let connection; (connection = this.spare.pop());) {
      if (this.mayKeep(connection)) return Promise.resolve(connection)
      this.returnToPool(connection)
    }
    return new Promise((resolve, reject) => {
      this.waiting.push({ resolve, reject })
      this.askPool()
    })
  }

  releaseConnection(connection: Connection): void {
    if (this.mayKeep(connection)) this.handOn(connection)
    else this.returnToPool(connection)
  }

  private mayKeep(connection: Connection): boolean {
    const othersWait = (this.client.pool?.numPendingAcquires() ?? Infinity) > this.asked
    const isDue = performance.now() > (this.due.get(connection) ?? 0)
    return !othersWait && !isDue && !connection.__knex__disposed
  }

  private handOn(connection: Connection): void {
    const waiter = this.waiting.shift()
    if (waiter) return waiter.resolve(connection)
    this.spare.push(connection)
    if (this.returning) return
    this.returning = true
    setTimeout(() => {
      this.returning = false
      for (const each of this.spare.splice(0)) this.returnToPool(each)
    }, SPARE_MS)
  }

  private returnToPool(connection: Connection): void {
    this.due.delete(connection)
    if (this.client.pool) this.client.releaseConnection(connection)
    this.askPool()
  }

  /** One request for each waiter, up to what the pool could give. */
  private askPool(): void {
    const room = (this.client.pool?.max ?? Infinity) - this.due.size
    if (this.asked >= Math.min(this.waiting.length, room)) return
    this.asked++
    this.client.acquireConnection().then(
      (connection) => {
        this.asked--
        this.due.set(connection, performance.now() + LOAN_MS)
        this.handOn(connection)
      },
      (error: unknown) => {
        this.asked--
        this.waiting.shift()?.reject(error)
        this.askPool()
      },
    )
  }
}

const judged = new WeakMap<object, boolean>()

/** A wrapper may sit on an object or on its class, where only its text tells it from the library's method. */
function isOriginal(method: object, mark: string): boolean {
  if (!judged.has(method)) judged.set(method, String(method).includes(mark))
  return judged.get(method) === true
}

/** A host may prepare each checkout for its caller, as with a tenant's setting for row-level security. */
function hostWatchesCheckouts(client: KnexClient): boolean {
  return (
    !client.pool ||
    client.pool.emitter.eventNames().length > 0 ||
    client.config.pool?.validate !== undefined ||
    !isOriginal(client.acquireConnection, '__knexUid') ||
    Object.hasOwn(client, 'releaseConnection') ||
    Object.hasOwn(client.pool, 'acquire')
  )
}

/** It may also fit each statement to its caller, or trace it, from a wrapper on pg's class or on each new connection. */
export function hostWatchesConnections(client: KnexClient): boolean {
  return (
    hostWatchesCheckouts(client) ||
    client.config.pool?.afterCreate !== undefined ||
    !isOriginal(client.driver.Client.prototype.query, '_pulseQueryQueue')
  )
}

const lenders = new WeakMap<KnexClient, DirectLender>()

/** For statements outside a transaction. */
export function lenderFor(client: KnexClient): Lender {
  if (hostWatchesCheckouts(client)) return client
  let lender = lenders.get(client)
  if (!lender) lenders.set(client, (lender = new DirectLender(client)))
  return lender
}
