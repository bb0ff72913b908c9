// A module hook that answers an import of a file in lib/ with what compile.js made of it, if anything.
import { existsSync } from 'node:fs'
import { URL } from 'node:url'

const SOURCES = new URL('../../lib/', import.meta.url).href
const COMPILED = new URL('../../.tap/lib/', import.meta.url).href

export async function resolve(specifier, context, nextResolve) {
  const found = await nextResolve(specifier, context)
  if (!found.url.startsWith(SOURCES)) return found
  const url = COMPILED + found.url.slice(SOURCES.length).replace(/ts$/, 'js')
  return existsSync(new URL(url)) ? { url, format: 'module' } : found
}
