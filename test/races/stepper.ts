// Stops an operation between two of its statements, by delaying what the driver sends.
import { AsyncLocalStorage } from 'node:async_hooks'
import { setTimeout as sleep } from 'node:timers/promises'
import pg from 'pg'

/** The statements that lock, write or end a transaction, and the reads that a restore decides by. */
const STEP = /\b(update|insert|delete|for share|is not null limit 1|union all)\b|^commit/i

const running = new AsyncLocalStorage<Stepper<unknown>>()
const send = pg.Client.prototype.query as (...args: unknown[]) => unknown

pg.Client.prototype.query = function (this: pg.Client & { processID: number }, ...args: any[]) {
  const gate = running.getStore()?.before(args[0].text ?? args[0], this.processID)
  const go = () => send.apply(this, args)
  return gate ? gate.then(go) : go()
} as never

export class Stepper<Result> {
  readonly result: Promise<Result>
  private state: 'running' | 'stopped' | 'ended' = 'running'
  private steps = 0
  private backend = 0
  private release = () => {}

  /** Starts the work, which stops before its step with that number, counted from 0, or before its commit. */
  constructor(
    private readonly observer: pg.Pool,
    private stopAt: number | 'commit' | 'never',
    work: () => Promise<Result>,
  ) {
    this.result = running.run(this, work).finally(() => (this.state = 'ended'))
  }

  before(text: string, backend: number): Promise<void> | undefined {
    // Only a statement that can wait tells the operation's connection. The plugin also uses others, to look at waits.
    if (STEP.test(text) || text.includes('pg_advisory')) this.backend = backend
    if (!STEP.test(text)) return undefined
    const isDue = this.stopAt === 'commit' ? /^commit/i.test(text) : this.steps++ === this.stopAt
    if (!isDue) return undefined
    this.state = 'stopped'
    return new Promise((resolve) => (this.release = resolve))
  }

  /** Resolves once it can go no further by itself. */
  async rest(): Promise<'stopped' | 'ended' | 'blocked'> {
    const blockers = 'select cardinality(pg_blocking_pids($1)) as count'
    while (this.state === 'running') {
      if ((await this.observer.query(blockers, [this.backend])).rows[0].count > 0) return 'blocked'
      await sleep(2)
    }
    return this.state
  }

  resume(): this {
    this.stopAt = 'never'
    if (this.state === 'stopped') this.state = 'running'
    this.release()
    return this
  }
}
