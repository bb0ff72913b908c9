import { availableParallelism, cpus } from 'node:os'
import { parseArgs } from 'node:util'
import { runSql } from '../support/database.js'
import { startThrowawayPostgres } from '../support/server.js'
import { measureNeighbours } from './neighbours.js'
import { measureCascades } from './scale-cascades.js'
import { measureConsole } from './scale-console.js'
import { measureExports } from './scale-exports.js'
import { measureModel } from './scale-model.js'
import { measureReads } from './scale-reads.js'
import { measureRepair } from './scale-repair.js'
import { scoped } from './scope.js'
import { measureThroughput } from './throughput.js'

const flag = { type: 'boolean', default: false } as const
const {
  values: { quick, json, scale, only, profile, wrk },
} = parseArgs({
  options: {
    quick: flag,
    json: flag,
    scale: flag,
    wrk: flag,
    only: { type: 'string', multiple: true },
    profile: { type: 'string' },
  },
})

const results = await scoped(async (scope) => {
  if (!process.env.DATABASE_URL) {
    const server = await startThrowawayPostgres()
    scope.teardown(server.stop)
    process.env.DATABASE_URL = server.url
  }
  const [{ server_version: postgres }] = (await runSql(
    process.env.DATABASE_URL,
    'show server_version',
  )) as [Record<string, string>]
  console.log(
    `Node ${process.versions.node}, PostgreSQL ${postgres}, ${availableParallelism()} cores of ${cpus()[0]?.model}`,
  )
  if (!scale) return measureThroughput(scope, { quick, only, profileDir: profile, wrk })
  if (only?.includes('cascades') ?? true) await measureCascades(quick)
  if (only?.includes('model') ?? true) await measureModel()
  if (only?.includes('exports') ?? true) await measureExports(quick ? 100_000 : 500_000)
  if (only?.includes('repair') ?? true) await measureRepair(quick ? 100_000 : 1_000_000)
  if (only?.includes('console') ?? true) await measureConsole(quick ? 100_000 : 1_000_000)
  if (only?.includes('neighbours') ?? true) await measureNeighbours(quick)
  if (only?.includes('reads') ?? !quick) await measureReads(scope)
})
if (json && results) console.log(JSON.stringify(results))
