// The pages that are made from the tables in lib/: error codes, findings and commands.
import { readFileSync } from 'node:fs'
import { OPTIONS } from '../../../lib/cli/command.js'
import { COMMANDS, EXIT_CODES, usageOf } from '../../../lib/cli/main.js'
import { ERROR_CODES } from '../../../lib/protocol/error-codes.js'
import { FINDING_CODES, type FindingKind } from '../../../lib/repair/schema/finding-codes.js'
import type { ReferencePage } from './api-pages.js'

export function table(head: string[], rows: (string | number)[][]): string {
  return [head, head.map(() => '---'), ...rows].map((row) => `| ${row.join(' | ')} |`).join('\n')
}

const code = (text: string): string => `\`${text}\``

/** The guide to errors says when each is raised. Its links are relative to docs/. */
function whenRaised(name: string, guide: string): string {
  const when = new RegExp(`^\\| \`${name}\` \\| \\d+ \\| (.*) \\|$`, 'm').exec(guide)?.[1]
  if (!when) throw new Error(`The table in docs/errors.md lacks the code ${name}.`)
  return when.replaceAll('](#', '](errors.md#').replaceAll('](', '](../')
}

function errorCodes(): ReferencePage {
  const guide = readFileSync('docs/errors.md', 'utf8')
  const rows = Object.entries(ERROR_CODES).map(([name, [status, title]]) => [
    code(name),
    status,
    title,
    whenRaised(name, guide),
  ])
  return {
    title: 'Error codes',
    summary: 'Every error that the plugin raises, with its status and title.',
    body: `[Errors](../errors.md) shows an error document, and how to throw your own.

${table(['code', 'status', 'title', 'when'], rows)}`,
  }
}

function findings(): ReferencePage {
  const rows = Object.entries<FindingKind>(FINDING_CODES).map(([name, kind]) => [
    code(name),
    kind.onlyDoctor ? '`doctor`' : 'start-up and `doctor`',
    kind.guide ? `${kind.found} [More](../${kind.guide}).` : kind.found,
  ])
  return {
    title: 'Findings',
    summary: 'What start-up and `doctor` report about your definitions and your schema.',
    body: `A finding's id is its code and its subject, such as \`unique-covers-trash:invoices_number_unique\`. You can [accept a warning](../existing-app.md#accepting-a-warning) by that id.

${table(['code', 'reported by', 'what was found'], rows)}`,
  }
}

function commands(): ReferencePage {
  const sections = [...COMMANDS].map(([name, command]) => {
    const rows = command.options.map((option) => {
      const described = OPTIONS[option]
      const value = 'value' in described ? ` ${described.value}` : ''
      return [code(`--${option}${value}`), `${described.help}.`]
    })
    return [
      `## ${name}`,
      `${command.summary}.`,
      `\`\`\`text\n${usageOf(name, command)}\n\`\`\``,
      table(['option', 'meaning'], rows),
      `For example:\n\n\`\`\`sh\nnpx fastify-jsonapi ${name} ${command.example}\n\`\`\``,
    ].join('\n\n')
  })
  const opening = `[Command line](../command-line.md) explains each at length. An option without a value is off by default. ${EXIT_CODES}`
  return {
    title: 'Commands',
    summary: 'The commands of `fastify-jsonapi`, and their options.',
    body: [opening, ...sections].join('\n\n'),
  }
}

export function tablePages(): Record<string, ReferencePage> {
  return { 'error-codes': errorCodes(), findings: findings(), commands: commands() }
}
