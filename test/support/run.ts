// `npm test`: runs test files on the PostgreSQL of DATABASE_URL, or else on a throwaway one.
// docs/contributing.md describes the arguments.
import { spawnSync } from 'node:child_process'
import { rmSync } from 'node:fs'
import { availableParallelism } from 'node:os'
import { resolve } from 'node:path'
import { parseArgs } from 'node:util'
import { selectFiles } from './runner/files.js'
import { runFiles, type FileResult } from './runner/pool.js'
import { startThrowawayPostgres } from './server.js'

/** Starting a process costs about as much as running this many files in it. */
const FILES_WORTH_A_PROCESS = 3
/** The `temp-directory` of .c8rc.json. */
const COVERAGE_FOLDER = '.tap/coverage'

const { values: flags, positionals: paths } = parseArgs({
  allowPositionals: true,
  options: {
    slow: { type: 'boolean' },
    all: { type: 'boolean' },
    exclude: { type: 'string', multiple: true, default: [] },
    grep: { type: 'string' },
    jobs: { type: 'string' },
    timeout: { type: 'string', default: '600' },
    coverage: { type: 'boolean' },
    'disable-coverage': { type: 'boolean' },
  },
})

function positiveInteger(flag: 'jobs' | 'timeout'): number {
  if (!/^[1-9]\d*$/.test(flags[flag]!)) throw new Error(`--${flag} takes a positive whole number.`)
  return Number(flags[flag])
}

const suite = flags.all ? 'all' : flags.slow ? 'slow' : 'quick'
const files = selectFiles({ paths, suite, exclude: flags.exclude })
if (files.length === 0) throw new Error('There are no test files to run.')
const options = {
  jobs: flags.jobs
    ? positiveInteger('jobs')
    : Math.min(availableParallelism(), Math.ceil(files.length / FILES_WORTH_A_PROCESS)),
  timeoutSeconds: positiveInteger('timeout'),
  // tap's own way to write it, between slashes, is taken too.
  grep: flags.grep?.replace(/^\/(.*)\/$/, '$1'),
}
const withCoverage = flags.coverage && !flags['disable-coverage']

const totals = { passed: 0, failed: 0, skipped: 0 }

function report({ file, seconds, passed, skipped, failures }: FileResult): void {
  totals.passed += passed
  totals.skipped += skipped
  totals.failed += failures.length
  const verdict = failures.length === 0 ? 'ok  ' : 'FAIL'
  process.stdout.write(`${verdict} ${file} (${seconds.toFixed(1)} s)\n${failures.join('')}`)
}

/** Prints the coverage of lib/. Only the whole suite is held to the floor. */
function reportCoverage(): void {
  const isWhole = suite === 'all' && paths.length + flags.exclude.length === 0 && !flags.grep
  const args = ['report', `--check-coverage=${isWhole}`]
  if (spawnSync('node_modules/.bin/c8', args, { stdio: 'inherit' }).status !== 0)
    process.exitCode = 1
}

const server = process.env.DATABASE_URL ? undefined : await startThrowawayPostgres()
if (server) process.env.DATABASE_URL = server.url
if (withCoverage) {
  rmSync(COVERAGE_FOLDER, { recursive: true, force: true })
  process.env.NODE_V8_COVERAGE = resolve(COVERAGE_FOLDER)
}
try {
  await runFiles(files, options, report)
} finally {
  delete process.env.NODE_V8_COVERAGE
  await server?.stop()
}

if (withCoverage) reportCoverage()
const skipped = totals.skipped > 0 ? `, ${totals.skipped} skipped` : ''
console.log(`\n${totals.passed} passed, ${totals.failed} failed${skipped}`)
if (totals.failed > 0) process.exitCode = 1
