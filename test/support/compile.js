// Compiles lib/index.ts and what it imports, once for a run, so that the preload needs no loader.
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import process from 'node:process'
import { pathToFileURL } from 'node:url'
import { build, transform } from 'esbuild'

const tsconfigRaw = readFileSync('tsconfig.json', 'utf8')

async function compile(source) {
  const url = pathToFileURL(source).href
  const { code } = await transform(readFileSync(source), {
    // To itself, to stack traces and to coverage, a module is still its source file.
    define: { 'import.meta.url': JSON.stringify(url) },
    footer: `//# sourceURL=${url}`,
    sourcefile: url,
    sourcemap: 'inline',
    sourcesContent: false,
    // tsx's options, so that coverage counts alike in all of lib/.
    loader: 'ts',
    format: 'esm',
    target: `node${process.versions.node}`,
    tsconfigRaw,
    keepNames: true,
    minifyWhitespace: true,
  })
  const target = join('.tap', source.replace(/ts$/, 'js'))
  mkdirSync(dirname(target), { recursive: true })
  // Another run may be reading it.
  if (!existsSync(target) || readFileSync(target, 'utf8') !== code) writeFileSync(target, code)
  return target
}

const { metafile } = await build({
  entryPoints: ['lib/index.ts'],
  bundle: true,
  format: 'esm',
  packages: 'external',
  metafile: true,
  write: false,
})
const compiled = await Promise.all(Object.keys(metafile.inputs).map(compile))

// What is left of an earlier run would be imported in place of its source.
for (const name of readdirSync('.tap/lib', { recursive: true })) {
  const file = join('.tap/lib', name)
  if (file.endsWith('.js') && !compiled.includes(file)) rmSync(file, { force: true })
}
