// Keeps writes that wait for a lock from filling the pool. Only a few transactions at a time have a seat, which
// is leave to wait inside the database. Any other gives up after a moment, and waits here without a connection.
import { setTimeout as sleep } from 'node:timers/promises'
import type { EntityManager } from '@mikro-orm/postgresql'
import { compile, sql, type Runnable } from '../sql/sql.js'
import { sqlState, statementBehind, unavailable } from './database-errors.js'
import type { Database } from './database.js'
import { WaitClock } from './wait-clock.js'
import { isOnCitus } from './citus/tables.js'
import { isFromWorker, limitWorkers } from './citus/workers.js'

/** Put it in a statement that would lose its place in a queue by giving up. It may take a reserved seat. */
export const KEEPS_ITS_PLACE = '/* keeps its place */'

/** Milliseconds that a transaction without a seat waits: enough for an ordinary write to commit. */
const MOMENT = 30
const LONGEST_PAUSE = 500
/** When a waiter that can neither look at its lock nor get a seat simply runs once more. */
const BLIND_RETRY_AFTER = 1000
/** A write that is stopped more often than this, though its lock looked free, waits for a seat. */
const MAX_STOPS = 3
const DEFAULT_POOL_SIZE = 10
const FAILED_TRANSACTION = '25P02'

/** Runs a locking read in a transaction of its own, and rejects if it would have to wait. */
type Probe = (statement: Runnable) => Promise<unknown>

/** What the waiters of one pool share. */
class WaitingRoom {
  /** Free seats. First attempts have their own, so that a quiet server never runs a write twice for a wait. */
  readonly seats: { first: number; later: number }
  /**
   * How many of the later seats an ordinary waiter leaves free. It can try its locking read again by itself to see
   * whether the lock is free, while a cascade or a hook's statement can only wait inside the database.
   */
  readonly reserved: number
  /** Whether the pool has a connection from which to watch a transaction on another. */
  readonly hasSpareConnection: boolean
  /** The last in line for each statement. */
  readonly lines = new Map<string, Promise<unknown>>()
  /** Looks take turns, so that they use one connection between them. */
  lastLook: Promise<unknown> = Promise.resolve()

  constructor(poolSize: number) {
    const share = Math.max(1, Math.floor(poolSize / 5))
    this.seats = { first: share, later: share }
    this.reserved = share > 1 || poolSize < 3 ? 1 : 0
    this.hasSpareConnection = poolSize > 1
  }
}

const rooms = new WeakMap<object, WaitingRoom>()

function roomOf({ config }: EntityManager): WaitingRoom {
  let room = rooms.get(config)
  if (!room)
    rooms.set(config, (room = new WaitingRoom(config.get('pool')?.max ?? DEFAULT_POOL_SIZE)))
  return room
}

/** The driver's error, if a `lock_timeout` is behind this one. A host's own NOWAIT has the same code. */
function lockTimeoutIn(error: unknown): Error | undefined {
  if (!(error instanceof Error)) return undefined
  const { routine, message } = error as Error & { routine?: string }
  const state = sqlState(error)
  // PostgreSQL reports a timeout that fires just as the lock is granted as a cancel.
  const timedOut = state === '55P03' || (state === '57014' && message.endsWith('user request'))
  const isInterrupt =
    routine === 'ProcessInterrupts' ||
    (isFromWorker(error) && message.includes('canceling statement'))
  return timedOut && isInterrupt ? error : lockTimeoutIn(error.cause)
}

/** The waits of one write, through all its attempts. `end` must be called. */
export class LockWait {
  private readonly room: WaitingRoom
  private seat: keyof WaitingRoom['seats'] | undefined
  private line: { key: string; leave(): void } | undefined
  private waitingSince: number | undefined
  private clock: WaitClock | undefined
  /** What the attempts before `waitingSince` have waited inside the database. */
  private waitedBefore = 0
  private stops = 0
  private triedBlindly = false
  private inSavepoint: Error | undefined

  constructor(
    em: EntityManager,
    /** Milliseconds; 0 is no limit. */
    private limit: number,
  ) {
    this.room = roomOf(em)
    this.takeSeat('first', 0)
  }

  private get remaining(): number {
    const waited = this.waitingSince === undefined ? 0 : Date.now() - this.waitingSince
    return (this.limit || Infinity) - this.waitedBefore - waited
  }

  /** Runs the work of one attempt. */
  async limited<T>(work: () => Promise<T>): Promise<T> {
    this.inSavepoint = undefined
    try {
      return await work()
    } finally {
      this.refuseCaughtTimeout()
    }
  }

  /** A hook may catch an operation's error. It must not do without the operation just because this attempt had no seat. */
  noteSavepointFailure(error: unknown): void {
    if (!this.seat) this.inSavepoint ??= lockTimeoutIn(error)
  }

  /** True once a savepoint has met a lock that this attempt may not wait for. */
  get mustStartOver(): boolean {
    return this.inSavepoint !== undefined
  }

  private refuseCaughtTimeout(): void {
    if (this.inSavepoint) throw this.inSavepoint
  }

  /** For a transaction that has just begun. A shorter `lock_timeout` of the host's own stands. */
  async setLockTimeout(db: Database): Promise<void> {
    const allowed = Math.max(1, Math.min(this.remaining, this.seat ? Infinity : MOMENT))
    const statement = sql`
      select own, set_config('lock_timeout', coalesce(least(nullif(own, 0), ${allowed < 2 ** 31 ? allowed : null}::int), 0)::text, true),
        pg_backend_pid(), extract(epoch from now())::text
      from (select (extract(epoch from current_setting('lock_timeout')::interval) * 1000)::int offset 0) settings(own)`
    const [own, , pid, began] = (await db.rows(statement))[0] as [number, unknown, number, string]
    if (isOnCitus(db.em)) await limitWorkers(db, Math.min(own || Infinity, allowed))
    if (own > 0) this.limit = Math.min(own, this.limit || Infinity)
    if (this.limit > 0 && this.room.hasSpareConnection)
      this.clock = new WaitClock({ pid, began }, this.remaining, () => db.apart())
  }

  /** Ends the count of the attempt that has failed, and says whether its waits used up the limit. */
  private stopClock(): boolean {
    const { clock } = this
    this.clock = undefined
    clock?.stop()
    if (this.waitingSince === undefined) this.waitedBefore += clock?.waited ?? 0
    return clock?.hasRunOut === true
  }

  /** False if the error is not a wait cut short. Otherwise resolves when another attempt is due, or rejects with a 503. */
  async outlast(error: unknown, probe: Probe): Promise<boolean> {
    // A hook that catches a timeout and carries on leaves a failed transaction, which says no more than that.
    const hasRunOut = this.stopClock()
    const caught = (!this.seat || hasRunOut) && sqlState(error) === FAILED_TRANSACTION
    const timeout = caught ? (error as Error) : lockTimeoutIn(error)
    if (timeout && hasRunOut) throw this.gaveUp(timeout)
    if (!timeout || (this.seat && sqlState(timeout) !== '55P03')) return false
    if (this.seat) throw this.gaveUp(timeout)
    this.waitingSince ??= Date.now() - MOMENT
    const statement = caught ? undefined : statementBehind(timeout)
    const { text, values } = statement ? compile(statement) : { text: timeout.message, values: [] }
    await this.queueFor(`${text} ${values.join()}`)

    const lockingRead =
      ++this.stops <= MAX_STOPS && /^\s*select\b/.test(text) ? statement : undefined
    const seatsToLeave = lockingRead && !text.includes(KEEPS_ITS_PLACE) ? this.room.reserved : 0
    const headOfLineSince = Date.now()
    for (let pause = 5; this.remaining > 0; pause = Math.min(pause * 2, LONGEST_PAUSE)) {
      if (this.takeSeat('later', seatsToLeave)) return true
      if (lockingRead && (await this.isFree(lockingRead, probe))) return true
      // The seats may all be held by waiters for some other, slower transaction.
      if (!lockingRead && !this.triedBlindly && Date.now() - headOfLineSince > BLIND_RETRY_AFTER)
        return (this.triedBlindly = true)
      await sleep(Math.max(0, Math.min(pause, this.remaining)))
    }
    throw this.gaveUp(timeout)
  }

  end(): void {
    this.clock?.stop()
    if (this.seat) this.room.seats[this.seat]++
    this.line?.leave()
    this.seat = this.line = undefined
  }

  private takeSeat(kind: keyof WaitingRoom['seats'], toLeave: number): boolean {
    if (this.room.seats[kind] <= toLeave) return false
    this.room.seats[kind]--
    this.seat = kind
    return true
  }

  /** Writes that were stopped at the same statement go one at a time, in order. Resolves early when time is up. */
  private async queueFor(key: string): Promise<void> {
    if (this.line?.key === key) return
    this.line?.leave()
    const { lines } = this.room
    const ahead = lines.get(key)
    const left = new Promise<void>((leave) => (this.line = { key, leave }))
    const done = Promise.all([ahead, left]).then(() => {
      if (lines.get(key) === done) lines.delete(key)
    })
    lines.set(key, done)
    let timer: NodeJS.Timeout | undefined
    const timeUp = new Promise((resolve) => {
      if (this.remaining < 2 ** 31) timer = setTimeout(resolve, Math.max(0, this.remaining) + 1)
    })
    await Promise.race([ahead, timeUp])
    clearTimeout(timer)
  }

  /** Any other failure is left for the attempt itself to meet. */
  private isFree(statement: Runnable, probe: Probe): Promise<boolean> {
    const look = this.room.lastLook
      .then(async () => this.remaining > 0 && (await probe(statement), true))
      .catch((error: unknown) => !lockTimeoutIn(error))
    this.room.lastLook = look
    return look
  }

  private gaveUp(cause: Error): Error {
    return unavailable(
      `Another transaction held what the request needs for too long: the lockTimeout limit is ${this.limit} ms. Try again shortly.`,
      cause,
    )
  }
}
