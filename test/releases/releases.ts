import { execFileSync, spawnSync } from 'node:child_process'
import { mkdtempSync, rmSync, symlinkSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join, resolve } from 'node:path'
import type { HasTeardown } from '../support/database.js'

export interface Release {
  version: string
  commit: string
  /** The version of what it stores. 2 added timed bans, history and anonymized rows. */
  format: number
}

/** Every release whose programs and data must keep working. A new release adds its line. */
export const RELEASES: readonly Release[] = [
  { version: '0.1', commit: 'e9b2eac89a7133788c9bbd4bb49f5ba7577e653a', format: 1 },
  { version: '0.2', commit: 'f3385f8081b1cba25a29a62d389c1b0a3b0fe342', format: 2 },
]

/** Unpacks a release from git's history into a temporary folder that uses today's packages. */
export function checkOut(t: HasTeardown, { version, commit }: Release): string {
  if (spawnSync('git', ['cat-file', '-e', `${commit}^{commit}`]).status !== 0) {
    throw new Error(
      `Release ${version} is the commit ${commit}, which this copy does not have. ` +
        'In a shallow clone, run `git fetch --unshallow` (on GitHub Actions, set `fetch-depth: 0`).',
    )
  }
  const folder = mkdtempSync(join(tmpdir(), `jsonapi-${version}-`))
  t.teardown(() => rmSync(folder, { recursive: true, force: true }))
  const archive = join(folder, 'release.tar')
  execFileSync('git', ['archive', '--output', archive, commit])
  execFileSync('tar', ['-xf', archive, '-C', folder])
  symlinkSync(resolve('node_modules'), join(folder, 'node_modules'))
  return folder
}
