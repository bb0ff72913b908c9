// Random operations on two instances at once, while a third connection checks the rule in snapshot after snapshot.
// RACE_OPERATIONS sets their number, RACE_SEED their choice, and RACE_BESIDE=0.2 makes one instance that release.
import { setTimeout as sleep } from 'node:timers/promises'
import fc from 'fast-check'
import t from 'tap'
import type { ModelRow } from '../property/trash-model-rule.js'
import {
  choice,
  GRAPHS,
  perform,
  picks,
  populate,
  type Step,
  stepFor,
  storedRows,
  type World,
} from '../property/trash-model-world.js'
import { type Cluster, current, earlierRelease, startCluster } from './cluster.js'

const OPERATIONS = Number(process.env.RACE_OPERATIONS ?? 300)
const SEED = Number(process.env.RACE_SEED ?? 13)
const RACERS = 6
/** Operations until the tables start afresh, before everything in them is hidden or erased. */
const ROUND = 50
const graphs = Object.entries(GRAPHS)
const other = process.env.RACE_BESIDE ? await earlierRelease(t, process.env.RACE_BESIDE) : current
t.setTimeout(Math.max(120_000, OPERATIONS * 200))

/** The host's own transactions are its own to retry, and may find their rows gone. */
async function performAsHost(world: World, step: Step): Promise<number> {
  for (;;) {
    try {
      return await perform(world, step)
    } catch (error: any) {
      if (error.name === 'NotFoundError' || error.code === '23503') return 404
      if (error.code !== '40P01') throw error
    }
  }
}

async function runRound(cluster: Cluster, seed: number, statuses: Record<number, number>) {
  const { instances, violations } = cluster
  const world = instances[0]!
  let rows: ModelRow[] = await populate(world, fc.sample(picks(24), { seed, numRuns: 1 })[0]!)
  const choices = fc.sample(choice, { seed, numRuns: 2 * ROUND })
  const waiting = choices.filter(({ kind }) => kind !== 'wait').slice(0, ROUND)
  const faults = new Set<string>()
  let snapshots = 0
  let racing = true
  const check = async () => {
    snapshots++
    for (const fault of await violations()) faults.add(`seed ${seed}: ${fault}`)
  }
  const watch = async () => {
    for (; racing; await sleep(15)) rows = await storedRows(world)
  }
  const race = async (instance: World) => {
    for (let next; (next = waiting.pop());) {
      // Retention passes just before a purge, which would find nothing otherwise.
      if (next.kind === 'purge') await performAsHost(instance, { kind: 'wait' })
      const step = stepFor(world.graph, rows, next, 10 + waiting.length)
      // The host may point a polymorphic key at a row that is gone.
      if (step.kind === 'move by flush' && step.link === 'subject') step.kind = 'move'
      const status = await performAsHost(instance, step)
      statuses[status] = (statuses[status] ?? 0) + 1
      if (status < 300) await check()
    }
  }
  const racers = Array.from({ length: RACERS }, (_, index) => race(instances[index % 2]!))
  await Promise.all([watch(), Promise.all(racers).finally(() => (racing = false))])
  await check()
  return { faults, snapshots }
}

for (const [index, [title, graph]] of graphs.entries()) {
  t.test(`the rule holds in every snapshot: ${title}`, async (t) => {
    t.setTimeout(Math.max(120_000, OPERATIONS * 100))
    const cluster = await startCluster(t, graph, [current, other])
    const statuses: Record<number, number> = {}
    const faults: string[] = []
    const rounds = Math.ceil(OPERATIONS / graphs.length / ROUND)
    let snapshots = 0
    for (let round = 0; round < rounds; round++) {
      const outcome = await runRound(cluster, SEED * 1e6 + round * 2 + index, statuses)
      faults.push(...outcome.faults)
      snapshots += outcome.snapshots
    }
    // A connection reports its deadlocks at the latest when it closes.
    for (const { orm } of cluster.instances) await orm.close(true)
    const ask = async (sql: string) => (await cluster.observer.query(sql)).rows
    const others = `pg_stat_activity where datname = current_database() and backend_type = 'client backend' and pid <> pg_backend_pid()`
    while ((await ask(`select from ${others}`)).length > 0) await sleep(10)
    const [{ deadlocks }] = await ask(
      'select deadlocks from pg_stat_database where datname = current_database()',
    )
    const failures = Object.entries(statuses)
      .filter(([status]) => Number(status) >= 500)
      .reduce((sum, [, count]) => sum + count, 0)
    t.comment(
      `${rounds * ROUND} operations, ${snapshots} snapshots: ${faults.length} violations, ${failures} 5xx answers, ${deadlocks} deadlock retries; statuses ${JSON.stringify(statuses)}`,
    )
    t.strictSame(faults, [])
    t.equal(failures, 0)
    t.ok(statuses[200]! > (rounds * ROUND) / 4, 'many operations succeed')
  })
}
