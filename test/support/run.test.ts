import { spawnSync } from 'node:child_process'
import { cpSync, mkdirSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join, resolve } from 'node:path'
import t from 'tap'

// A project of its own, because a run clears the coverage in its project's .tap folder.
const cwd = mkdtempSync(join(tmpdir(), 'jsonapi-runner-'))
t.teardown(() => rmSync(cwd, { recursive: true, force: true }))
for (const file of [
  '.taprc',
  'package.json',
  'tsconfig.json',
  'test/support/compile.js',
  'test/support/preload.js',
  'test/support/redirect.js',
  'test/support/reporter.js',
])
  cpSync(file, join(cwd, file))
symlinkSync(resolve('node_modules'), join(cwd, 'node_modules'))
mkdirSync(join(cwd, 'lib'))
writeFileSync(
  join(cwd, 'lib/index.ts'),
  `export const one: number = 1

export function fail(): void {
  throw new Error('from the source' as string)
}
`,
)
const IMPORT_LIB = 'import { fail, one } from "fastify-jsonapi-softdelete"'

function run(folder: string, files: Record<string, string>, ...flags: string[]) {
  mkdirSync(join(cwd, folder), { recursive: true })
  for (const [name, code] of Object.entries(files))
    writeFileSync(join(cwd, folder, name), `import t from 'tap'\n${code}`)
  const withoutTap = Object.entries(process.env).filter(([name]) => !/^_?TAP/.test(name))
  const { status, stdout } = spawnSync(
    process.execPath,
    ['--import=tsx', resolve('test/support/run.ts'), folder, ...flags],
    { cwd, encoding: 'utf8', env: Object.fromEntries(withoutTap) },
  )
  return { status, stdout, lastLine: stdout.trim().split('\n').at(-1) }
}

t.test('each way to fail fails its file and the run', async (t) => {
  const files = {
    'assertion.test.ts': 't.test("a", async (t) => { t.pass(); t.equal(1, 2) })',
    'crash.test.ts': 't.pass(); process.kill(process.pid, "SIGKILL")',
    'empty.test.ts': '',
    'late.test.ts': 't.pass(); t.end(); setTimeout(() => t.test("b", async () => {}), 200)',
    'throw.test.ts': `${IMPORT_LIB}; t.test("a", async () => fail())`,
  }
  const { status, stdout, lastLine } = run('failing', files, '--disable-coverage')
  for (const name of Object.keys(files)) t.match(stdout, `FAIL failing/${name}`)
  t.match({ status, lastLine }, { status: 1, lastLine: /^\d passed, 5 failed$/ })
  t.match(stdout, 'lib/index.ts:4:9', 'a stack has the positions in the source')
  t.match(stdout, "'from the source' as string", 'the source line is shown')
})

t.test('a program that a test starts gets no loader', async (t) => {
  const { stdout } = spawnSync(process.execPath, ['-p', 'process.env.NODE_OPTIONS ?? ""'])
  t.equal(String(stdout).trim(), '')
})

t.test('a pass with little coverage fails only where the floor is on', async (t) => {
  const files = {
    'helper.ts': `export function unused(): void {\n${'  t.fail()\n'.repeat(20)}}\nt.pass()`,
    'pass.test.ts': `${IMPORT_LIB}; import "./helper.js"; t.equal(one, 1)`,
  }
  t.has(run('passing', files), { status: 0, lastLine: '2 passed, 0 failed' })
  t.match(run('passing', files, '--no-allow-incomplete-coverage'), {
    status: 1,
    // The 24 lines of the helper, which tsx loads, and the 5 of the compiled lib/index.ts.
    stdout: /Lines .*\( 6\/29 \)[^]*incomplete lines coverage/,
  })
})
