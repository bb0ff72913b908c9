// `npm run test:docs [-- pages]`: type-checks the TypeScript samples of the README and docs/, follows their links,
// finds options whose doc comment lacks something, and, when no page is named, compares docs/reference/ with the sources.
import { existsSync, readdirSync, statSync } from 'node:fs'
import { optionsWithoutComment } from './comments.js'
import { brokenLinks, joined, readPage } from './pages.js'
import { FOLDER, stalePages, storedFiles } from './reference/reference.js'
import { checkSamples } from './samples.js'

function findPage(name: string): string {
  const page = [name, `${name}.md`, `docs/${name}`, `docs/${name}.md`].find(
    (path) => existsSync(path) && statSync(path).isFile(),
  )
  if (page) return page
  console.error(`There is no page ${name}`)
  process.exit(1)
}

const names = process.argv.slice(2)
const pages = (
  names.length > 0
    ? names
    : ['README.md', ...readdirSync('docs').filter((name) => name.endsWith('.md'))]
).map(findPage)
// The files of these pages import each other. test/package compiles and runs them as projects.
const samples = pages
  .filter((page) => !['docs/tutorial.md', 'docs/nestjs.md'].includes(page))
  .flatMap((page) => {
    const { samples } = readPage(page)
    return page === 'docs/memberships.md' ? [joined(samples)] : samples
  })
const faults = [...checkSamples(samples), ...pages.flatMap(brokenLinks), ...optionsWithoutComment()]
// The reference's examples are fragments, so only its links are followed.
if (names.length === 0)
  faults.push(
    ...(await stalePages()),
    ...storedFiles().flatMap((name) => brokenLinks(`${FOLDER}/${name}`)),
  )

for (const { page, line, message } of faults) console.log(`${page}:${line}: ${message}`)
const failed = new Set(faults.map(({ page }) => page)).size
console.log(
  `\nChecked ${samples.length} samples on ${pages.length} pages.\n${pages.length - failed} passed, ${failed} failed`,
)
process.exitCode = failed > 0 ? 1 : 0
