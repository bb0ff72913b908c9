import assert from 'node:assert/strict'
import { setTimeout as sleep } from 'node:timers/promises'
import { type HasTeardown, runSql } from '../support/database.js'
import { comments, databaseWith, posts } from './data.js'
import {
  fetchText,
  median,
  type Request,
  requestsPerSecond,
  type Server,
  startServer,
  verdict,
} from './load.js'
import { type ServerName, SERVERS, type Setup } from './servers/app.js'
import { requestsPerSecondByWrk } from './wrk.js'
import { BUSY_POSTS } from './questions.js'
import { POSTS, type Workload, WORKLOADS } from './workloads.js'

export interface ThroughputOptions {
  quick: boolean
  /** Default: every workload. */
  only?: string[]
  profileDir?: string
  /** Loads the servers with wrk in place of autocannon. */
  wrk?: boolean
}

type Servers = Record<ServerName, Server>

/** A document without what must differ between servers: the port, the order of `included`, and what a write makes up. */
async function comparable(server: Server, request: Request): Promise<unknown> {
  const text = (await fetchText(server, request)).replaceAll(server.url, '')
  const document = JSON.parse(text)
  document.included?.sort((left, right) => left.links.self.localeCompare(right.links.self))
  if (!request.method) return document
  // The hand-written servers keep no log, and say nothing of the trash.
  delete document.data.meta
  const { id } = document.data
  return JSON.parse(
    JSON.stringify(document)
      .replaceAll(`/posts/${id}`, '/posts/ID')
      .replace(`"id":"${id}"`, '"id":"ID"')
      .replace(/"(title|slug|createdAt)":"[^"]*"/g, '"$1":"ANY"'),
  )
}

async function checkSameDocuments(
  servers: Servers,
  { requests }: Workload,
  reset: () => Promise<void>,
): Promise<void> {
  const documentsOf = async (server: Server): Promise<unknown[]> => {
    await reset()
    const documents: unknown[] = []
    for (const request of requests) documents.push(await comparable(server, request))
    return documents
  }
  const wanted = await documentsOf(servers.plugin)
  for (const other of ['pg', 'orm'] as const)
    for (const [index, document] of (await documentsOf(servers[other])).entries())
      assert.deepEqual(
        document,
        wanted[index],
        `${other} and plugin differ at ${requests[index]?.path}`,
      )
}

function report(
  name: string,
  { targets }: Workload,
  rates: Record<ServerName, number[]>,
): Record<ServerName, number> {
  const medians = {
    plugin: Math.round(median(rates.plugin)),
    pg: Math.round(median(rates.pg)),
    orm: Math.round(median(rates.orm)),
  }
  console.log(`\n${name}`)
  for (const server of SERVERS) {
    const [ratio, atLeast] = [medians.plugin / medians[server], targets[server]]
    const judged = atLeast ? verdict(ratio, { atLeast }) : ratio.toFixed(2)
    const against = server === 'plugin' ? '' : `, plugin / ${server} = ${judged}`
    const range = `${Math.round(Math.min(...rates[server]))} to ${Math.round(Math.max(...rates[server]))}`
    console.log(`  ${server.padEnd(7)}${medians[server]} a second (${range})${against}`)
  }
  return medians
}

/** Median requests a second, by workload and server. */
export async function measureThroughput(
  scope: HasTeardown,
  { quick, only, profileDir, wrk }: ThroughputOptions,
): Promise<Record<string, Record<ServerName, number>>> {
  const [warmUp, seconds, rounds] = quick ? [4, 2, 3] : [10, 3, 5]
  const measure = wrk ? requestsPerSecondByWrk : requestsPerSecond
  const databaseUrl = await databaseWith(
    scope,
    posts(POSTS, { trashed: 'n % 10 = 0' }) + comments(3) + BUSY_POSTS,
  )
  const started = new Map<Setup, Server>()
  async function serverFor(setup: Setup): Promise<Server> {
    const profiled = setup.startsWith('plugin') ? profileDir : undefined
    if (!started.has(setup))
      started.set(setup, await startServer(scope, setup, databaseUrl, profiled))
    return started.get(setup)!
  }

  const results: Record<string, Record<ServerName, number>> = {}
  for (const [name, workload] of Object.entries(WORKLOADS)) {
    if (only && !only.includes(name)) continue
    const servers: Servers = {
      plugin: await serverFor(workload.plugin ?? 'plugin'),
      pg: await serverFor('pg'),
      orm: await serverFor('orm'),
    }
    const reset = async (): Promise<void> => {
      for (const statement of workload.reset ?? []) await runSql(databaseUrl, statement)
    }
    await checkSameDocuments(servers, workload, reset)
    const rates: Record<ServerName, number[]> = { plugin: [], pg: [], orm: [] }
    // Round 0 is the warm-up. Each round starts with another server.
    for (let round = 0; round <= rounds; round++) {
      for (const server of SERVERS.map((_, index) => SERVERS[(index + round) % SERVERS.length]!)) {
        await reset()
        const rate = await measure(
          servers[server],
          workload.requests,
          round === 0 ? warmUp : seconds,
        )
        // The load generator leaves requests in flight, which must not meet the next reset.
        if (workload.reset) await sleep(200)
        if (round > 0) rates[server].push(rate)
      }
    }
    results[name] = report(name, workload, rates)
  }
  return results
}
