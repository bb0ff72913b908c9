import type { Terminal } from './terminal.js'

export const EXIT = { ok: 0, findings: 1, failed: 2, interrupted: 130 } as const

/** The command cannot run. The message names the remedy. */
export class CommandError extends Error {}

/** Every option of every command. One with a `value` takes text. */
export const OPTIONS = {
  app: { value: 'FILE', help: "The server's entry file, or a module of the plugin's options" },
  config: { value: 'FILE', help: "MikroORM's config. Default: where its own CLI looks" },
  context: { value: 'NAME', help: 'Which config, of a file that has several' },
  prefix: { value: 'PATH', help: 'Which API, of an app that has several' },
  schema: { value: 'NAME', help: "A tenant's PostgreSQL schema" },
  out: { value: 'PATH', help: 'Where to write' },
  store: { value: 'NAME', help: 'Write a resource with a custom store' },
  tests: { help: 'Also write a tap test for each resource' },
  force: { help: 'Overwrite files that exist' },
  repair: { help: 'Show a dry run, then mend the rows' },
  yes: { help: 'Do not ask before a repair' },
  strict: { help: 'Exit with 1 for warnings too' },
  all: { help: 'Print every finding, not only the first of each kind' },
  sql: { help: 'Print only the SQL that mends the findings' },
  'dry-run': { help: 'Say what would happen, and change nothing' },
  'batch-size': { value: 'N', help: 'Rows in one transaction' },
  json: { help: 'Print the result as JSON' },
} as const

export type OptionName = keyof typeof OPTIONS

export type Flags = {
  [Name in OptionName]?: (typeof OPTIONS)[Name] extends { value: string } ? string : boolean
}

export interface Invocation {
  flags: Flags
  names: string[]
  terminal: Terminal
}

export interface Command {
  summary: string
  /** What the names after the command are, if it takes any. */
  names?: string
  options: OptionName[]
  /** What follows the command's name in a typical use. */
  example: string
  /** Resolves to the exit code. */
  run(invocation: Invocation): Promise<number>
}

export function batchSizeOf({ 'batch-size': text }: Flags): number | undefined {
  if (text !== undefined && !/^[1-9]\d{0,8}$/.test(text))
    throw new CommandError(`--batch-size is "${text}". Give a whole number from 1 up.`)
  return text === undefined ? undefined : Number(text)
}

const SIGNALS = ['SIGINT', 'SIGTERM'] as const

/** While the work runs, a first Ctrl-C or SIGTERM lets the batch in progress end. A second ends the process. */
export async function interruptible<T>(
  work: (signal: AbortSignal) => Promise<T>,
): Promise<{ result: T; interrupted: boolean }> {
  const stopping = new AbortController()
  const stop = (): void =>
    stopping.signal.aborted ? process.exit(EXIT.interrupted) : stopping.abort()
  // The app's own handlers would close the database under the batch.
  const theirs = new Map(SIGNALS.map((name) => [name, process.listeners(name)]))
  for (const name of SIGNALS) process.removeAllListeners(name).on(name, stop)
  try {
    return { result: await work(stopping.signal), interrupted: stopping.signal.aborted }
  } finally {
    for (const [name, listeners] of theirs) {
      process.off(name, stop)
      for (const listener of listeners) process.on(name, listener)
    }
  }
}
