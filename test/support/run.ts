// Runs tap with these arguments, on the PostgreSQL of DATABASE_URL or else on a throwaway one.
import { execFileSync, spawn } from 'node:child_process'
import { once } from 'node:events'
import { statSync } from 'node:fs'
import { availableParallelism } from 'node:os'
import { startThrowawayPostgres } from './server.js'

const TAP = 'node_modules/.bin/tap'

// After an install, tap would rebuild itself for .taprc's plugins but make that run with the old ones.
if (execFileSync(TAP, ['versions']).includes('@tapjs/typescript')) execFileSync(TAP, ['build'])

// Given a folder, tap would also run the helpers in it.
const args = process.argv
  .slice(2)
  .map((arg) =>
    statSync(arg, { throwIfNoEntry: false })?.isDirectory() ? `${arg}/**/*.test.ts` : arg,
  )

// tap would leave a core free, which on a machine with two halves the speed.
process.env.TAP_JOBS ??= String(availableParallelism())
// tap sets this for each test file, but would cover its `before` script even with coverage off.
process.env._TAPJS_PROCESSINFO_COVERAGE_ = '0'

const server = process.env.DATABASE_URL ? undefined : await startThrowawayPostgres()
if (server) process.env.DATABASE_URL = server.url
try {
  const tap = spawn(TAP, args, { stdio: 'inherit' })
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP'] as const) {
    process.on(signal, () => tap.kill(signal))
  }
  const [code] = await once(tap, 'exit')
  process.exitCode = code ?? 1
} finally {
  await server?.stop()
}
