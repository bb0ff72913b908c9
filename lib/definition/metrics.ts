// What the plugin publishes on node:diagnostics_channel. With no subscriber, nothing is built.
import { type Channel, channel } from 'node:diagnostics_channel'
import type { FastifyRequest } from 'fastify'
import type { AuditAction } from './audit-entry.js'
import type { Counts } from './basic-types.js'

/**
 * The names of the channels.
 *
 * @example
 * subscribe(CHANNELS.operation, (event) => console.log(event as OperationEvent))
 */
export const CHANNELS = {
  operation: 'fastify-jsonapi-softdelete:operation',
  lockWait: 'fastify-jsonapi-softdelete:lock-wait',
  retry: 'fastify-jsonapi-softdelete:retry',
} as const

/** What ties an event to its request. Each event is also published in that request's async context, and so in its span. */
interface RequestTie {
  /**
   * Fastify's request, whose `id` is the `reqId` of its log lines; undefined for a job. It is not enumerable, so an
   * event can be logged, or spread into a metric's labels, without it.
   */
  readonly request?: FastifyRequest
}

/**
 * A trash, restore, force delete, ban, unban, anonymize or batch of a purge, `quiet` ones too, published once it has
 * committed. A dry run is none, and nor is a flush of your own that writes a trash or ban column.
 */
export interface OperationEvent extends RequestTie {
  action: AuditAction | 'anonymize'
  /** The resource type that it was asked of. */
  type: string
  /** The API's prefix. */
  prefix: string
  /** How many rows it named and changed. */
  roots: number
  /** Every changed row by type, cascaded ones included. */
  counts: Counts
  /** Milliseconds, with its hooks and without the commit. */
  duration: number
}

/**
 * A wait for another transaction's lock, published when it is over. A locking read that takes 30 ms or more counts as
 * one. A wait inside a cascade's update shows only in the operation's `duration`, unless the write starts over or
 * gives up.
 */
export interface LockWaitEvent extends RequestTie {
  /** Milliseconds. */
  duration: number
  /** True when the write gave up, with a 503. */
  timedOut: boolean
}

/** A write was rolled back, and starts over. */
export interface RetryEvent extends RequestTie {
  cause: 'lock-wait' | 'deadlock' | 'serialization' | 'lost-race' | 'stale-statement'
}

export const operations = channel(CHANNELS.operation)
export const lockWaits = channel(CHANNELS.lockWait)
export const retries = channel(CHANNELS.retry)

export function publish(
  to: Channel,
  event: OperationEvent | LockWaitEvent | RetryEvent,
  request: FastifyRequest | undefined,
): void {
  if (to.hasSubscribers) to.publish(Object.defineProperty(event, 'request', { value: request }))
}

/** Milliseconds. A locking read by key takes far less, unless it waits. */
const SHORTEST_WAIT = 30
const LOCKING_READ = /^\s*select\b.*(\bfor (no key update|update|share)\b|pg_advisory_xact_lock)/s

/** PostgreSQL does not say whether a statement waited, so its time has to. */
export function publishIfWaited(
  statement: string,
  duration: number,
  request: FastifyRequest | undefined,
): void {
  if (duration >= SHORTEST_WAIT && lockWaits.hasSubscribers && LOCKING_READ.test(statement))
    publish(lockWaits, { duration, timedOut: false }, request)
}
