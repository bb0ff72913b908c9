// Makes docs/orm-options.md from the table of verdicts. `npm run docs:orm-options` writes it.
import { writeFileSync } from 'node:fs'
import { type Family, VERDICTS } from '../../lib/orm/verdicts/table.js'
import type { Limit, Verdict } from '../../lib/orm/verdicts/verdict.js'

export const PAGE = new URL('../../docs/orm-options.md', import.meta.url)

const HEADINGS: Record<Family, string> = {
  setting: 'Settings',
  entity: 'Entity options',
  property: 'Property options',
  filter: 'Filter options',
  type: 'Custom types',
}

const AT_START_UP: Record<Limit['startUp'], string> = {
  stops: 'stops',
  warns: 'warns',
  passes: 'goes on',
}

const INTRODUCTION = `# MikroORM's options

<!-- Made from lib/orm/verdicts/ by \`npm run docs:orm-options\`. Edit it there. -->

The API reads with SQL of its own, so every option of MikroORM 6 and 7 has a verdict. An option that is *honoured* means in the API what it means in \`em.find\` and \`em.flush\`, and a test compares the two. One that has *no bearing* changes nothing that the API reads or writes. The tables below list what is *not honoured*, in whole or in part, and what to do about it.

Start-up looks at the settings, and at the entities that a resource serves or a cascade reaches. It stops with a \`DefinitionError\` where an answer would be wrong. Its warnings have the code \`orm-option-not-honoured\`, or \`orm-option-unknown\` for an option that is misspelt or newer than this package. \`doctor\` prints them too, and you can [accept each one](existing-app.md#accepting-a-warning). It also tries out the few internals of the ORM that the plugin relies on, and stops if a new version has changed them.`

type Entry = [name: string, verdict: Verdict]

const label = ([name, { only }]: Entry): string => `\`${name}\`${only ? ` (${only} only)` : ''}`
const cell = (text: string): string => text.replaceAll('|', '\\|')

function limitsTable(entries: Entry[]): string[] {
  const rows = entries.flatMap((entry) =>
    entry[1].limits.map(({ effect, remedy, startUp }) => {
      const extent = entry[1].kind === 'honoured' ? ', in part' : ''
      return `| ${label(entry)}${extent} | ${cell(effect)} | ${cell(remedy)} | ${AT_START_UP[startUp]} |`
    }),
  )
  const head = [
    '| Not honoured | What happens | What to do | Start-up |',
    '| --- | --- | --- | --- |',
  ]
  return rows.length > 0 ? [[...head, ...rows].join('\n')] : []
}

function section(family: Family): string[] {
  const entries = (Object.entries(VERDICTS[family]) as Entry[]).sort(([a], [b]) => (a < b ? -1 : 1))
  const list = (title: string, kind: Verdict['kind']): string[] => {
    const names = entries.filter(([, verdict]) => verdict.kind === kind).map(label)
    return names.length > 0 ? [`**${title}:** ${names.join(', ')}.`] : []
  }
  return [
    `## ${HEADINGS[family]}`,
    ...limitsTable(entries),
    ...list('Honoured', 'honoured'),
    ...list('No bearing', 'no bearing'),
  ]
}

export function renderPage(): string {
  return `${[INTRODUCTION, ...(Object.keys(HEADINGS) as Family[]).flatMap(section)].join('\n\n')}\n`
}

if (process.argv.includes('--write')) writeFileSync(PAGE, renderPage())
