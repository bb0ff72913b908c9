// Installs each generator, makes a client from the example's description, compiles a program on it and runs that.
import { execFile } from 'node:child_process'
import { copyFile, mkdir, mkdtemp, readFile, rm, writeFile } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import { promisify } from 'node:util'
import t from 'tap'
import { TOUR } from '../openapi/client/tour.js'
import { startExample } from '../support/example.js'

const { app, users } = await startExample(t)
const origin = await app.listen({ host: '127.0.0.1', port: 0 })
const token = app.jwt.sign(app.jsonapi.tokenClaims(users.alice))

const root = await mkdtemp(join(tmpdir(), 'jsonapi-generators-'))
t.teardown(() => rm(root, { recursive: true, force: true }))
const description = join(root, 'openapi.json')
await writeFile(description, (await app.inject('/api/v1/openapi.json')).body)

const orval = (output: object) => ({
  name: 'orval',
  versions: ['8.48.0', '7.21.0'],
  args: ['--config', 'orval.config.mjs'],
  config: { api: { input: description, output: { target: 'generated.ts', ...output } } },
})
const TRIALS: {
  name: string
  versions: string[]
  args: string[]
  config?: object
  program: string
}[] = [
  {
    name: 'openapi-typescript',
    versions: ['7.13.0', '6.7.6'],
    args: [description, '-o', 'generated.ts'],
    program: 'test/openapi/client/calls.ts',
  },
  { ...orval({ client: 'axios-functions' }), program: 'test/generators/programs/orval-axios.ts' },
  {
    ...orval({ client: 'fetch', baseUrl: origin }),
    program: 'test/generators/programs/orval-fetch.ts',
  },
  {
    name: '@hey-api/openapi-ts',
    versions: ['0.99.0', '0.80.18'],
    args: ['-i', description, '-o', 'generated'],
    program: 'test/generators/programs/hey-api.ts',
  },
]
// The output of orval 7 does not compile with the newest axios, whatever the description.
const LIBRARIES = ['typescript@5.9', 'openapi-fetch@0.17', 'axios@1.13', 'qs@6', '@types/qs@6']
const COMPILER_OPTIONS =
  '--strict --noEmit --target es2022 --module esnext --moduleResolution bundler'

/** A failure carries what the command printed. */
async function run(cwd: string, command: string, args: string[]): Promise<void> {
  await promisify(execFile)(command, args, { cwd, maxBuffer: 2 ** 26 }).catch((error) => {
    throw new Error(`${error.message}\n${error.stdout.slice(0, 4000)}`)
  })
}

/** The name under which a version is installed, beside the others. */
const aliasOf = (name: string, version: string) => `${name}-${version}`.replace(/^@|(?<=\w)\//g, '')

async function programOf(alias: string, command?: string): Promise<string> {
  const folder = join(root, 'node_modules', alias)
  const { bin } = JSON.parse(await readFile(join(folder, 'package.json'), 'utf8'))
  return join(folder, typeof bin === 'string' ? bin : bin[command ?? Object.keys(bin)[0]])
}

t.test('the generators install', async () => {
  const generators = TRIALS.flatMap(({ name, versions }) =>
    versions.map((version) => `${aliasOf(name, version)}@npm:${name}@${version}`),
  )
  await writeFile(join(root, 'package.json'), '{ "private": true, "type": "module" }')
  const quietly = ['--ignore-scripts', '--no-audit', '--no-fund', '--loglevel=error']
  await run(root, 'npm', ['install', ...quietly, ...LIBRARIES, ...new Set(generators)])
})

for (const { name, versions, args, config, program } of TRIALS) {
  for (const version of versions) {
    t.test(`${name} ${version} with ${program}`, async (t) => {
      const slug = `${program}-${version}`.replace(/\W/g, '-')
      const folder = join(root, slug)
      await mkdir(folder)
      if (config)
        await writeFile(
          join(folder, 'orval.config.mjs'),
          `export default ${JSON.stringify(config)}`,
        )
      await run(folder, process.execPath, [await programOf(aliasOf(name, version)), ...args])

      await copyFile(program, join(folder, 'program.ts'))
      const tsc = await programOf('typescript', 'tsc')
      await run(folder, process.execPath, [tsc, ...COMPILER_OPTIONS.split(' '), 'program.ts'])

      const { tour } = await import(pathToFileURL(join(folder, 'program.ts')).href)
      t.strictSame(await tour(origin, token, slug), TOUR)
    })
  }
}
