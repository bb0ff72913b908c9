// Several statements in one round trip, as a custom query of pg's. It is also lighter than pg's own for a single one.
import type { Statement, StatementResult } from '../adapter.js'
import type { PgClient, PgWire } from './pg-client.js'

type Parser = (text: string) => unknown
type ValueMapper = (value: unknown) => unknown

export interface BatchEntry {
  statement: Statement
  resolve(result: StatementResult): void
  /** The server skips the statements after one that fails, and they get its error too. */
  reject(error: unknown): void
  /** Has the server answer this statement before it starts on the next. */
  answerAtOnce?: boolean
}

let valueMapper: ValueMapper | undefined

/** How pg writes a parameter. We do not depend on pg ourselves, so a query of its own is made to tell. */
function valueMapperOf(client: PgClient): ValueMapper {
  if (valueMapper) return valueMapper
  const ignore = (): void => undefined
  new client.constructor.Query({ text: 'select $1', values: [0] }).submit({
    ...{ parsedStatements: {}, submittedNamedStatements: {}, stream: {} },
    ...{ parse: ignore, describe: ignore, execute: ignore, sync: ignore },
    bind: (binding: { valueMapper: ValueMapper }) => (valueMapper = binding.valueMapper),
  })
  return valueMapper as unknown as ValueMapper
}

/** Rows come as arrays. The members without a comment are what pg calls or reads. */
export class Batch {
  /** Of the statement under way, so that pg can note it as prepared. Until it is sent, of the last one. */
  text: string
  name: string | undefined
  queryMode: unknown
  callback = (error: unknown): void => this.settle(error)

  private readonly names: (string | undefined)[] = []
  private readonly results: StatementResult[] = []
  private settled = 0
  private rows: unknown[][] = []
  private parsers: Parser[] = []
  private failure: unknown

  constructor(
    private readonly client: PgClient,
    private readonly entries: readonly BatchEntry[],
  ) {
    const { statement } = entries.at(-1) as BatchEntry
    this.text = statement.text
    this.queryMode = statement.queryMode
  }

  submit(wire: PgWire): void {
    const valueMapper = valueMapperOf(this.client)
    wire.stream.cork()
    try {
      let described: string | undefined
      for (const { statement, answerAtOnce } of this.entries) {
        const { text, values } = statement
        const isPrepared = wire.parsedStatements[statement.name ?? ''] !== undefined
        // A name can be prepared only once.
        const name = isPrepared || !this.names.includes(statement.name) ? statement.name : undefined
        this.names.push(name)
        if (!isPrepared) wire.parse({ text, name })
        wire.bind({ statement: name, values, valueMapper })
        // A statement that is repeated has the same columns.
        if (text !== described) wire.describe({ type: 'P' })
        described = text
        wire.execute()
        if (answerAtOnce) wire.flush()
      }
    } catch (error) {
      // A value that cannot be written.
      this.failure = error
    }
    wire.sync()
    wire.stream.uncork()
    this.turnToNext()
  }

  handleRowDescription({ fields }: { fields: { dataTypeID: number }[] }): void {
    this.parsers = fields.map(({ dataTypeID }) => this.client.getTypeParser(dataTypeID, 'text'))
  }

  handleDataRow({ fields }: { fields: unknown[] }): void {
    try {
      for (let index = 0; index < fields.length; index++)
        if (fields[index] !== null)
          fields[index] = (this.parsers[index] as Parser)(fields[index] as string)
      this.rows.push(fields)
    } catch (error) {
      this.failure ??= error
    }
  }

  /** The tag ends in the number of rows, as `INSERT 0 2` does. */
  handleCommandComplete({ text }: { text: string }): void {
    const count = Number(text.slice(text.lastIndexOf(' ') + 1))
    // Kysely passes the number on only for a command that it knows to change rows.
    const [command] = text.split(' ')
    const result = { command, rows: this.rows, rowCount: Number.isNaN(count) ? null : count }
    this.rows = []
    const entry = this.entries[this.results.length]
    this.results.push(result)
    if (entry?.answerAtOnce && !this.failure) this.settle(undefined)
    this.turnToNext()
  }

  handleReadyForQuery(): void {
    this.callback(this.failure)
  }

  handleError(error: unknown): void {
    this.callback(error)
  }

  private turnToNext(): void {
    this.text = this.entries[this.results.length]?.statement.text ?? this.text
    this.name = this.names[this.results.length]
  }

  private settle(error: unknown): void {
    // The last statement may be complete and still fail, as when a transaction of its own cannot commit.
    const last = this.entries.length - 1
    const sound = this.failure ? 0 : Math.min(this.results.length, error ? last : Infinity)
    for (; this.settled < sound; this.settled++)
      this.entries[this.settled]?.resolve(this.results[this.settled] as StatementResult)
    if (error)
      for (; this.settled <= last; this.settled++) this.entries[this.settled]?.reject(error)
  }
}

/** Runs the statements in one round trip, and rejects if any fails. */
export function queryAll(
  client: PgClient,
  statements: readonly Statement[],
): Promise<StatementResult[]> {
  return new Promise((resolveAll, reject) => {
    const results: StatementResult[] = []
    function resolve(result: StatementResult): void {
      if (results.push(result) === statements.length) resolveAll(results)
    }
    const entries = statements.map((statement) => ({ statement, resolve, reject }))
    void client.query(new Batch(client, entries) as never)
  })
}
