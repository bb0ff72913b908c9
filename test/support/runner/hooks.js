// Module hooks that let test files share a process as if each had its own. What a test file
// imports from the tests or the example gets a query with that file's number. So each file has its
// own `t`, and its own copy of the entities, which MikroORM changes as it discovers them.
import { URL } from 'node:url'

const ROOT = new URL('../../../', import.meta.url).href
const FILE_TEST = new URL('./file-test.js', import.meta.url).href

function isCopiedForEachFile(url) {
  if (url.startsWith(`${ROOT}test/support/runner/`)) return false
  return url.startsWith(`${ROOT}test/`) || url.startsWith(`${ROOT}example/`)
}

const testFiles = []

/** Undefined for a module that all files share. */
function queryOf(url = '') {
  if (!url.endsWith('.test.ts')) return url.match(/\?test-file=\d+$/)?.[0]
  if (!testFiles.includes(url)) testFiles.push(url)
  return `?test-file=${testFiles.indexOf(url)}`
}

export async function resolve(specifier, context, nextResolve) {
  const query = queryOf(context.parentURL)
  if (!query) return nextResolve(specifier, context)
  if (specifier === 'tap') return { url: FILE_TEST + query, shortCircuit: true }
  const found = await nextResolve(specifier, context)
  if (!isCopiedForEachFile(found.url) || found.url.includes('?')) return found
  return { ...found, url: found.url + query }
}
