// Prepares the process of each test file. A module takes several times as long to load through a
// loader, so what nearly every file needs is imported before any is registered.
import { readdirSync } from 'node:fs'
import { register } from 'node:module'
import { resolve } from 'node:path'
import process from 'node:process'
import { URL } from 'node:url'

// Coverage is written by a hook of signal-exit, which tap would drop if it were loaded first.
const { load: hookIntoExit } = await import('signal-exit')
hookIntoExit()

// These do without their source maps, and tap comes last because it tracks every later promise.
process.setSourceMapsEnabled(false)
await import('fastify')
await import('@fastify/jwt')
await import('@mikro-orm/postgresql')
await import('@sinclair/typebox')
await import('ajv')
await import('ajv-formats')
await import('pg')
const { default: t } = await import('tap')

// Without coverage, nothing reads tap's record of each module and its source map.
if (process.env.TAP_DISABLE_COVERAGE === '1') process.env._TAPJS_PROCESSINFO_EXCLUDE_ = '/./'
// This starts coverage and source maps, which tap's public entry does only along with its loader.
const tapLoader = import.meta.resolve('@tapjs/processinfo/import')
const { getProcessInfo } = await import(new URL('get-process-info.js', tapLoader))
const { files } = getProcessInfo()
// For `--changed`, as tap's loader never sees these.
files.push(...readdirSync('lib', { recursive: true }).map((file) => resolve('lib', file)))
await import('../../.tap/lib/index.js')

await import(tapLoader)
register('./redirect.js', import.meta.url)

// Only with this variable do tsx's source maps hold the sources. Without them every file counts as
// one covered line. The loaders' thread gets it once it runs, or it would record its own coverage.
register('data:text/javascript,process.env.NODE_V8_COVERAGE = ".tap/unused"')
process.env.NODE_V8_COVERAGE = '.tap/unused'
await import('tsx')
delete process.env.NODE_V8_COVERAGE

// A program that a test starts runs as it would for a user: without this file and tap's loader.
delete process.env.NODE_OPTIONS
const { default: spawnHooks } = await import('process-on-spawn')
spawnHooks.removeAllListeners()

// tap lets two faults pass: an error after the last test, and a file that asserts nothing.
process.on('exit', () => {
  if (!t.passing() || t.assertTotals.total === 0) process.exitCode = 1
})
