import { existsSync, readdirSync, statSync } from 'node:fs'
import { join, relative } from 'node:path'

/** These need more than PostgreSQL, and each has a script of its own. */
const SEPARATE_FOLDERS = ['test/browser', 'test/generators', 'test/package', 'test/releases']
/** Tools, others' clients, process faults and random runs. Elsewhere, `*.slow.test.ts` is slow. */
const SLOW_FOLDERS = ['test/cli', 'test/clients', 'test/faults', 'test/property', 'test/types']
/** These run far longer than their size suggests, since their cases are in other files. */
const LONG_RUNNING = /^test\/(verdicts\/|auth\/matrix)/
/** The command looks at every module that its process has loaded. */
const OWN_PROCESS_FOLDERS = ['test/cli']

export type Suite = 'quick' | 'slow' | 'all'

export interface Selection {
  /** Files and folders. What is named runs whatever its suite. */
  paths: string[]
  /** What runs when nothing is named. */
  suite: Suite
  /** Files and folders to leave out. */
  exclude: string[]
}

/** The files to run. The long and the large come first, so that the processes end together. */
export function selectFiles({ paths, suite, exclude }: Selection): string[] {
  const files = paths.length > 0 ? paths.flatMap(testFilesAt) : filesOfSuite(suite)
  const excluded = new Set(exclude.flatMap(testFilesAt))
  return [...new Set(files)]
    .filter((file) => !excluded.has(file))
    .sort((a, b) => Number(isLong(b)) - Number(isLong(a)) || statSync(b).size - statSync(a).size)
}

function filesOfSuite(suite: Suite): string[] {
  return ['test', 'example']
    .flatMap(testFilesAt)
    .filter((file) => !isInAny(SEPARATE_FOLDERS, file))
    .filter((file) => suite === 'all' || isSlow(file) === (suite === 'slow'))
}

function testFilesAt(given: string): string[] {
  if (!existsSync(given)) throw new Error(`There is no file or folder ${given}.`)
  const path = relative('.', given)
  if (!statSync(given).isDirectory()) return [path]
  return readdirSync(given, { recursive: true, encoding: 'utf8' })
    .filter((name) => name.endsWith('.test.ts'))
    .map((name) => join(path, name))
}

export function needsOwnProcess(file: string): boolean {
  return isInAny(OWN_PROCESS_FOLDERS, file)
}

function isSlow(file: string): boolean {
  return file.endsWith('.slow.test.ts') || isInAny(SLOW_FOLDERS, file)
}

function isLong(file: string): boolean {
  return isSlow(file) || LONG_RUNNING.test(file)
}

function isInAny(folders: string[], file: string): boolean {
  return folders.some((folder) => file.startsWith(`${folder}/`))
}
