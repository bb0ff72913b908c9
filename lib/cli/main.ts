import { readFileSync } from 'node:fs'
import { parseArgs } from 'node:util'
import { type Command, CommandError, EXIT, type Invocation, OPTIONS } from './command.js'
import { doctor } from './doctor.js'
import { generate } from './generate/generate.js'
import { openapi } from './openapi.js'
import { purge } from './purge.js'
import type { Terminal } from './terminal.js'

const PROGRAM = 'fastify-jsonapi'
export const EXIT_CODES =
  'Exit codes: 0 all is well, 1 something needs attention, 2 the command could not run.'
export const COMMANDS = new Map<string, Command>(
  Object.entries({ generate, doctor, purge, openapi }),
)

const table = (rows: string[][]): string =>
  rows.map(([name = '', text]) => `  ${name.padEnd(18)}${text}`).join('\n')

function overview(): string {
  return `Usage: ${PROGRAM} <command> [options]

${table([...COMMANDS].map(([name, { summary }]) => [name, summary]))}

${PROGRAM} <command> --help lists its options.
${EXIT_CODES}`
}

export function usageOf(name: string, { names }: Command): string {
  return `${PROGRAM} ${name}${names ? ` [${names}...]` : ''} [options]`
}

function help(name: string, command: Command): string {
  const { summary, options, example } = command
  const rows = options.map((option) => {
    const described = OPTIONS[option]
    return [`--${option} ${'value' in described ? described.value : ''}`, described.help]
  })
  return `Usage: ${usageOf(name, command)}\n\n${summary}\n\n${table(rows)}\n\nExample: ${PROGRAM} ${name} ${example}`
}

function version(): string {
  const manifest = readFileSync(new URL('../../package.json', import.meta.url), 'utf8')
  return (JSON.parse(manifest) as { version: string }).version
}

function parse(name: string, command: Command, args: string[]): Omit<Invocation, 'terminal'> {
  const options = Object.fromEntries(
    command.options.map((option) => [
      option,
      { type: 'value' in OPTIONS[option] ? ('string' as const) : ('boolean' as const) },
    ]),
  )
  try {
    const { values, positionals } = parseArgs({ args, options, allowPositionals: !!command.names })
    const empty = Object.keys(values).find((option) => values[option] === '')
    // As from a shell variable that is not set, which must not fall back on the default.
    if (empty) throw new Error(`--${empty} is empty`)
    return { flags: values, names: positionals }
  } catch (error) {
    const [fault] = (error as Error).message.split(/\.\s/)
    throw new CommandError(`${fault}. See ${PROGRAM} ${name} --help.`)
  }
}

async function dispatch([name, ...args]: string[], terminal: Terminal): Promise<number> {
  const show = (text: string): number => (terminal.print(text), EXIT.ok)
  if (name === undefined) throw new CommandError(overview())
  if (name === 'help' && args.length > 0) return dispatch([...args, '--help'], terminal)
  if (['--help', '-h', 'help'].includes(name)) return show(overview())
  if (['--version', '-v'].includes(name)) return show(version())
  const command = COMMANDS.get(name)
  if (!command)
    throw new CommandError(
      `"${name}" is not a command. Start with one of: ${[...COMMANDS.keys()].join(', ')}.`,
    )
  if (args.includes('--help') || args.includes('-h')) return show(help(name, command))
  return command.run({ ...parse(name, command, args), terminal })
}

function explanationOf(error: Error): string {
  if (error instanceof CommandError || error.name === 'DefinitionError') return error.message
  const isOfFile = 'syscall' in error && 'path' in error
  if (isOfFile)
    return `${error.message}. Mend that path or its permissions, or choose another with --out.`
  return error.stack ?? error.message
}

/** Runs a command line, and resolves to its exit code. */
export async function main(args: string[], terminal: Terminal): Promise<number> {
  try {
    return await dispatch(args, terminal)
  } catch (thrown) {
    const error = thrown instanceof Error ? thrown : new Error(String(thrown))
    terminal.note(explanationOf(error))
    if (args.includes('--json')) terminal.json({ error: error.message })
    return EXIT.failed
  }
}
