// Only a checkout has this file, and the bundler that it needs. The package holds what it makes.
import { mkdir, readdir, readFile, stat, writeFile } from 'node:fs/promises'
import { basename, join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { build } from 'esbuild'

const SOURCE = fileURLToPath(new URL('./browser/', import.meta.url))

const BUNDLED = { Preact: 'preact', jsdiff: 'diff' }

/** The libraries' licences ask that their notices travel with their code. */
async function licenceNotice(): Promise<string> {
  let notices = ''
  for (const [title, name] of Object.entries(BUNDLED)) {
    const licence = new URL('./LICENSE', import.meta.resolve(`${name}/package.json`))
    notices += `/*! This file includes ${title}.\n\n${await readFile(licence, 'utf8')}*/`
  }
  return notices
}

/** The console's files, by the names under which they are served. */
export async function bundle(): Promise<Map<string, string>> {
  const { outputFiles } = await build({
    absWorkingDir: SOURCE,
    entryPoints: ['main.tsx', 'styles/main.css', 'icon.svg'],
    entryNames: '[name]',
    loader: { '.svg': 'copy' },
    banner: { js: await licenceNotice() },
    format: 'esm',
    target: 'es2022',
    bundle: true,
    minify: true,
    write: false,
    outdir: 'unwritten',
  })
  return new Map(outputFiles.map(({ path, text }) => [basename(path), text]))
}

/** Changes with any edit of the sources. */
export async function sourceStamp(): Promise<string> {
  const names = await readdir(SOURCE, { recursive: true })
  const stats = await Promise.all(names.map((name) => stat(join(SOURCE, name))))
  return stats.map(({ mtimeMs }) => mtimeMs).join()
}

export async function writeBundle(folder: string): Promise<void> {
  await mkdir(folder, { recursive: true })
  for (const [name, text] of await bundle()) await writeFile(join(folder, name), text)
}
