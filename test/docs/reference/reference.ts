// All of docs/reference/, and whether the files there are up to date.
import { existsSync, readdirSync, readFileSync } from 'node:fs'
import type { Fault } from '../pages.js'
import { apiPages, type ReferencePage } from './api-pages.js'
import { table, tablePages } from './table-pages.js'

export const FOLDER = 'docs/reference'

const NOTICE =
  '<!-- Made by `npm run docs:reference`. Edit the doc comments in lib/, not this page. -->'

function indexPage(pages: [name: string, page: ReferencePage][]): string {
  const rows = pages.map(([name, { title, summary }]) => [`[${title}](${name}.md)`, summary])
  return `# Reference

These pages list every option, export, error code, finding and command. They are for looking things up; to learn a task, start with the [guides](../../README.md#documentation).

${table(['page', 'what it lists'], rows)}

A name that ends in \`?\` is optional. [All exports](exports.md) lists what you can import from the main entry point; the other types are here because an option or a result has them. In the examples, names such as \`isStaff\` and \`cache\` stand for code of your own.
`
}

/** The text of each file, by its name. */
export async function referenceFiles(): Promise<Map<string, string>> {
  const pages = [...(await apiPages()), ...Object.entries(tablePages())]
  const texts = [
    ['README', indexPage(pages)],
    ...pages.map(([name, { title, summary, body }]) => [
      name,
      `# ${title}\n\n${summary}\n\n${body}\n`,
    ]),
  ]
  return new Map(texts.map(([name, text]) => [`${name}.md`, `${NOTICE}\n\n${text}`]))
}

export function storedFiles(): string[] {
  return existsSync(FOLDER) ? readdirSync(FOLDER) : []
}

/** The pages that differ from what the sources give, those that are missing, and those that are left over. */
export async function stalePages(): Promise<Fault[]> {
  const [expected, stored] = [await referenceFiles(), storedFiles()]
  const textOf = (name: string): string | undefined =>
    stored.includes(name)
      ? readFileSync(`${FOLDER}/${name}`, 'utf8').replaceAll('\r\n', '\n')
      : undefined
  return [...new Set([...expected.keys(), ...stored])]
    .filter((name) => textOf(name) !== expected.get(name))
    .map((name) => ({
      page: `${FOLDER}/${name}`,
      line: 1,
      message: 'The page is stale. Run `npm run docs:reference`.',
    }))
}
