// Adds up the time that a transaction waits for locks. PostgreSQL's `lock_timeout` starts again for each lock, and for
// each holder of one, and nothing in a transaction can tell its waiting from its work. So another connection looks.
import { sql } from '../sql/sql.js'
import type { Database } from './database.js'

const LOOKS_PER_LIMIT = 10
const SHORTEST_INTERVAL = 20
const LONGEST_INTERVAL = 500

/** A transaction as the server knows it. */
export interface Backend {
  pid: number
  /** Seconds since 1970, as text. It keeps a later transaction on that connection from being taken for this one. */
  began: string
}

export class WaitClock {
  /** Whole milliseconds, as `lock_timeout` takes them. */
  waited = 0
  /** True once it has set out to cancel a wait. */
  hasRunOut = false
  private readonly interval: number
  private timer: NodeJS.Timeout | undefined
  private isStopped = false

  /** `apart` gives a way to the database outside the transaction. The wait that passes `limit` is cancelled. */
  constructor(
    private readonly backend: Backend,
    private readonly limit: number,
    private readonly apart: () => Database,
  ) {
    this.interval = Math.min(Math.max(limit / LOOKS_PER_LIMIT, SHORTEST_INTERVAL), LONGEST_INTERVAL)
    this.lookLater()
  }

  stop(): void {
    this.isStopped = true
    clearTimeout(this.timer)
  }

  private lookLater(): void {
    if (this.isStopped) return
    const since = performance.now()
    // Where it may not look or cancel, `lock_timeout` still ends each single wait.
    const look = (): void =>
      void this.look(since).then(
        () => this.lookLater(),
        () => undefined,
      )
    this.timer = setTimeout(look, this.interval).unref()
  }

  private async look(since: number): Promise<void> {
    const { pid, began } = this.backend
    const waiting = sql`from pg_stat_activity where pid = ${pid} and wait_event_type = 'Lock'
      and extract(epoch from xact_start)::text = ${began}`
    const db = this.apart()
    const { rows } = await db.run(sql`select ${waiting}`)
    if (rows.length === 0 || this.isStopped) return
    // A look that had to wait for a connection says little about the time before it.
    this.waited += Math.min(Math.round(performance.now() - since), 3 * this.interval)
    if (this.waited < this.limit) return
    this.hasRunOut = true
    await db.run(sql`select pg_cancel_backend(pid) ${waiting}`)
  }
}
