// Cascades over many tables with few rows.
import assert from 'node:assert/strict'
import Fastify from 'fastify'
import jsonapi from 'fastify-jsonapi-softdelete'
import { createOrm } from '../support/database.js'
import { chain, type ChainShape, typeAt } from '../trash/chain.js'
import { query } from '../trash/support.js'
import { median, verdict } from './load.js'
import { scoped } from './scope.js'

const TABLES = 200
const ROUNDS = 5

type Requests = Record<string, [method: 'GET' | 'POST', url: string]>

const cascadeOf = (id: number, suffix = ''): Requests => ({
  [`preview${suffix}`]: ['GET', `/${typeAt(0)}/${id}/-actions/preview-delete`],
  [`trash${suffix}`]: ['POST', `/${typeAt(0)}/${id}/-actions/trash`],
  [`restore${suffix}`]: ['POST', `/${typeAt(0)}/${id}/-actions/restore`],
})

function measureShape(title: string, shape: ChainShape, requests: Requests): Promise<void> {
  return scoped(async (scope) => {
    const { entities, resources, rowsSql } = chain(shape)
    const orm = await createOrm(scope, entities)
    await query(orm, `${rowsSql(1)}; ${rowsSql(2, 1)}`)
    const app = Fastify()
    scope.teardown(() => app.close())
    await app.register(jsonapi, { orm, resources })
    let bytes = 0
    orm.config.getLogger().logQuery = ({ query: text }) => void (bytes += text?.length ?? 0)
    const runs = new Map<string, { milliseconds: number; bytes: number }[]>()
    for (let round = 0; round < ROUNDS; round++) {
      for (const [name, [method, url]] of Object.entries(requests)) {
        bytes = 0
        const started = performance.now()
        const response = await app.inject({ method, url })
        const milliseconds = performance.now() - started
        assert.equal(response.statusCode, 200, response.body)
        runs.set(name, [...(runs.get(name) ?? []), { milliseconds, bytes }])
      }
    }
    console.log(`\n${shape.tables} tables with three keys each, ${title}, median of ${ROUNDS}`)
    for (const [name, each] of runs) {
      const seconds = median(each.map(({ milliseconds }) => milliseconds)) / 1000
      const kilobytes = Math.round(median(each.map((run) => run.bytes)) / 1000)
      console.log(
        `  ${name.padEnd(24)}${kilobytes} kB of SQL, seconds ${verdict(seconds, { atMost: 1 })}`,
      )
    }
  })
}

/** Row 1 of the first table has a row below it in every table, and row 2 has none. */
export async function measureModel(): Promise<void> {
  const tables = TABLES
  const last = `/${typeAt(tables - 1)}`
  const cascades = { ...cascadeOf(1), ...cascadeOf(2, ' of a lone row') }
  await measureShape('all with a trash', { tables }, cascades)
  await measureShape('in one cycle', { tables, cyclic: true }, cascades)
  await measureShape(
    'only the first with a trash',
    { tables, hasTrash: (place) => place === 0 },
    {
      'read of the last': ['GET', `${last}/1`],
      'list of the last': ['GET', last],
      export: ['GET', `/${typeAt(0)}/1/-actions/export`],
      ...cascadeOf(1),
    },
  )
}
