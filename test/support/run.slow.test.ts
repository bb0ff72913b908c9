import { spawnSync } from 'node:child_process'
import { cpSync, mkdirSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { dirname, join, resolve } from 'node:path'
import t from 'tap'

const IMPORT_LIB = 'import { fail, one } from "fastify-jsonapi-softdelete"'
const LIB = `export const one: number = 1

export function fail(): void {
  throw new Error('from the source' as string)
}
`

/** A project with the runner and these files under test/. Returns its `npm test`. */
function project(t, files: Record<string, string>) {
  const cwd = mkdtempSync(join(tmpdir(), 'jsonapi-runner-'))
  t.teardown(() => rmSync(cwd, { recursive: true, force: true }))
  for (const path of [
    '.c8rc.json',
    'package.json',
    'tsconfig.json',
    'example/database',
    'test/support/run.ts',
    'test/support/runner',
    'test/support/server.ts',
  ])
    cpSync(path, join(cwd, path), { recursive: true })
  symlinkSync(resolve('node_modules'), join(cwd, 'node_modules'))
  function write(path: string, text: string) {
    mkdirSync(dirname(join(cwd, path)), { recursive: true })
    writeFileSync(join(cwd, path), text)
  }
  write('lib/index.ts', LIB)
  for (const [name, code] of Object.entries(files))
    write(`test/${name}`, `import t from 'tap'\n${code}`)

  return (...args: string[]) => {
    const { status, stdout, stderr } = spawnSync(
      process.execPath,
      ['--import=tsx', 'test/support/run.ts', '--jobs=1', ...args],
      { cwd, encoding: 'utf8' },
    )
    const passedFiles = [...stdout.matchAll(/^ok {3}test\/(\S+)/gm)].map(([, name]) => name).sort()
    return { status, stdout, stderr, passedFiles, lastLine: stdout.trim().split('\n').at(-1) }
  }
}

t.test('each way to fail fails its file and the run, and no other file', async (t) => {
  const failing = {
    'assertion.test.ts': 't.test("a", async (t) => { t.pass(); t.equal(1, 2) })',
    'crash.test.ts': 't.pass(); process.kill(process.pid, "SIGKILL")',
    'empty.test.ts': '',
    'empty-test.test.ts': 't.test("a", async () => {})',
    'exit.test.ts': 't.pass(); process.exit(0)',
    'late.test.ts': 't.pass(); setTimeout(() => t.test("b", async () => {}), 200)',
    'rejection.test.ts': 't.test("a", async (t) => { t.pass(); Promise.reject(new Error("x")) })',
    'syntax.test.ts': 't.pass(',
    'teardown.test.ts': 't.pass(); t.teardown(async () => { throw new Error("x") })',
    'throw.test.ts': `${IMPORT_LIB}; t.test("a", async () => fail())`,
    'unfinished.test.ts': 't.test("a", async (t) => { t.pass(); await new Promise(() => {}) })',
  }
  const { status, stdout, passedFiles } = project(t, { ...failing, 'good.test.ts': 't.pass()' })()
  for (const name of Object.keys(failing)) t.match(stdout, `FAIL test/${name}`)
  t.strictSame({ status, passedFiles }, { status: 1, passedFiles: ['good.test.ts'] })
  t.match(stdout, 'lib/index.ts:4:9', 'a stack has the positions in the source')
  t.match(stdout, "'from the source' as string", 'the source line is shown')
})

t.test('a file that leaves something open fails', async (t) => {
  const run = project(t, { 'open.test.ts': 't.pass(); setInterval(() => {}, 1000)' })
  t.match(run('--timeout=3'), { status: 1, stdout: 'hangs or leaves something open' })
})

t.test('files share a process, but not their helpers, hooks or environment', async (t) => {
  const code = `import { uses } from './helper.js'
    t.beforeEach(() => uses.push(1))
    t.test('a', async (t) => {
      t.strictSame([uses, process.env.LEFT_BEHIND], [[1], undefined])
      process.env.LEFT_BEHIND = 'yes'
      console.log('process', process.pid)
    })`
  const files = { 'helper.ts': 'export const uses = []', 'a.test.ts': code, 'b.test.ts': code }
  const { lastLine, stdout } = project(t, files)()
  t.equal(lastLine, '2 passed, 0 failed')
  t.equal(new Set(stdout.match(/^process \d+/gm)).size, 1)
})

t.test('the arguments choose the files and the tests', async (t) => {
  const code = 't.test("one", async (t) => t.pass()); t.test("two", async (t) => t.pass())'
  const names = ['a.test.ts', 'b.slow.test.ts', 'browser/c.test.ts', 'cli/d.test.ts']
  const run = project(t, Object.fromEntries(names.map((name) => [name, code])))
  t.strictSame(run().passedFiles, ['a.test.ts'])
  t.strictSame(run('--slow').passedFiles, ['b.slow.test.ts', 'cli/d.test.ts'])
  t.strictSame(run('--all', '--exclude=test/cli').passedFiles, ['a.test.ts', 'b.slow.test.ts'])
  t.equal(run('test/browser', '--grep=/two/').lastLine, '1 passed, 0 failed, 1 skipped')
  t.match(run('test/typo'), { status: 1, stderr: 'There is no file or folder test/typo.' })
})

t.test('little coverage fails only the whole suite', async (t) => {
  const run = project(t, { 'pass.test.ts': `${IMPORT_LIB}; t.equal(one, 1)` })
  t.match(run('--coverage'), { status: 0, stdout: /Lines .*\( 3\/5 \)/ })
  t.match(run('--coverage', '--all'), { status: 1, stderr: /Coverage for lines .* threshold/ })
})
