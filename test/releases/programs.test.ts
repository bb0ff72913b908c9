// A program written against a release compiles and runs on today's lib/, with its schema unmigrated.
import { spawnSync } from 'node:child_process'
import { cpSync, existsSync, rmSync } from 'node:fs'
import { join, resolve } from 'node:path'
import t from 'tap'
import { checkOut, RELEASES } from './releases.js'

const TESTS_OF_THE_EXAMPLE = [
  'example/test/posts.test.ts',
  'test/example/accounts.test.ts',
  'test/example/erasure.test.ts',
  'test/example/undo.test.ts',
]

for (const release of RELEASES) {
  t.test(`the example of ${release.version} on today's lib/`, async (t) => {
    const cwd = checkOut(t, release)
    rmSync(join(cwd, 'lib'), { recursive: true })
    for (const path of ['lib', 'tsconfig.json']) cpSync(path, join(cwd, path), { recursive: true })

    const tsc = resolve('node_modules/typescript/bin/tsc')
    const { status, stdout } = spawnSync(process.execPath, [tsc], { cwd, encoding: 'utf8' })
    t.strictSame({ status, stdout }, { status: 0, stdout: '' }, 'it compiles')

    // An early release has only some of them.
    for (const file of TESTS_OF_THE_EXAMPLE.filter((each) => existsSync(join(cwd, each)))) {
      await t.spawn(process.execPath, ['--import=tsx', file], { cwd, timeout: 600_000 }, file)
    }
  })
}
