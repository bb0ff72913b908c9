// The pages that TypeDoc makes from the doc comments. Each module in topics/ is one page.
import { mkdtempSync, readFileSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { Application, DeclarationReflection, SignatureReflection } from 'typedoc'
import type { PluginOptions } from 'typedoc-plugin-markdown'

/** A name is explained on the first page that exports it, so the entry points come last. */
export const TOPICS = {
  plugin: 'Plugin options',
  resources: 'Resources',
  fields: 'Attributes and relationships',
  'policies-and-hooks': 'Policies, hooks and actions',
  entities: 'Entity helpers',
  service: 'The service',
  exports: 'All exports',
  client: 'The typed client',
  testing: 'Testing',
  console: 'The console',
  openapi: 'OpenAPI',
}

const topicFile = (name: string): string => `test/docs/reference/topics/${name}.ts`

const MARKDOWN: Partial<PluginOptions> = {
  hidePageHeader: true,
  hideBreadcrumbs: true,
  hideGroupHeadings: true,
  useCodeBlocks: true,
  expandParameters: true,
  parametersFormat: 'table',
}

export interface ReferencePage {
  title: string
  summary: string
  body: string
}

/** Puts a page's names in the order of its module in topics/, so that the main one comes first. */
function sortAsListed(module: DeclarationReflection): void {
  const words = readFileSync(topicFile(module.name), 'utf8')
    .replace(/\/\*[^]*?\*\//, '')
    .split(/\W+/)
  const place = ({ name }: { name: string }): number =>
    words.includes(name) ? words.indexOf(name) : words.length
  const sorted = module.children!.toSorted((left, right) => place(left) - place(right))
  // Anchors are numbered in the order of the children, and the page is written in that of the groups.
  module.children = module.childrenIncludingDocuments = sorted
  module.groups = [Object.assign(module.groups![0]!, { children: sorted })]
}

/** Leaves out what only repeats a signature, and lists the page's names at its top. */
function tidied(text: string): string {
  const links: string[] = []
  const kept = text
    .split(/^(?=#+ )/m)
    .slice(1)
    .filter((section) => {
      const name = /^## (.*)/.exec(section)?.[1]
      const elsewhere = /^(?:Re-exports|Renames and re-exports) \[.*?\]\((.*?)\)/m.exec(
        section,
      )?.[1]
      const plain = name?.replace(/\\|\(\)/g, '')
      if (plain) links.push(`[\`${plain}\`](${elsewhere ?? `#${plain.toLowerCase()}`})`)
      return !elsewhere && !/^#+ (Returns|Type Parameters|Extended by)\n/.test(section)
    })
  return `${links.join(' · ')}\n\n${kept.join('').replaceAll('***\n\n', '').trimEnd()}`
}

export async function apiPages(): Promise<Map<string, ReferencePage>> {
  const out = mkdtempSync(join(tmpdir(), 'reference-'))
  const app = await Application.bootstrapWithPlugins({
    ...MARKDOWN,
    plugin: ['typedoc-plugin-markdown'],
    entryPoints: Object.keys(TOPICS).map(topicFile),
    tsconfig: 'test/docs/reference/tsconfig.json',
    out,
    router: 'module',
    readme: 'none',
    // Line numbers and commit hashes would make the pages change when the API does not.
    disableSources: true,
    // `npm run typecheck` does that.
    skipErrorChecking: true,
    excludePrivate: true,
    excludeProtected: true,
    excludeInternal: true,
    excludeExternals: true,
    sort: ['source-order'],
    validation: { notExported: false },
    treatWarningsAsErrors: true,
    logLevel: 'Warn',
  })
  try {
    const project = await app.convert()
    if (!project) throw new Error('TypeDoc could not read the sources.')
    // Which interface a member comes from says nothing to a user, and would double the pages.
    for (const each of Object.values(project.reflections))
      if (each instanceof DeclarationReflection || each instanceof SignatureReflection)
        each.inheritedFrom = each.overwrites = undefined
    project.children!.forEach(sortAsListed)
    await app.generateOutputs(project)
    if (app.logger.hasErrors() || app.logger.hasWarnings())
      throw new Error('TypeDoc found the faults above in the doc comments.')
    return new Map(
      Object.entries(TOPICS).map(([name, title]) => {
        const module = project.getChildByName(name) as DeclarationReflection
        const page = {
          title,
          body: tidied(readFileSync(join(out, `${name}.md`), 'utf8')),
          summary: module.comment!.summary.map(({ text }) => text).join(''),
        }
        return [name, page]
      }),
    )
  } finally {
    rmSync(out, { recursive: true })
  }
}
