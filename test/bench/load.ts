import { fork } from 'node:child_process'
import { once } from 'node:events'
import autocannon from 'autocannon'
import type { HasTeardown } from '../support/database.js'
import type { Setup } from './servers/app.js'

export const CONNECTIONS = 16

export interface Server {
  url: string
  authorization: string
}

export interface Request {
  method?: 'GET' | 'POST' | 'PATCH'
  path: string
  signedIn?: boolean
  /** Each `{n}` in it becomes a number that no earlier request had. */
  body?: string
}

let sent = 0
const bodyOf = ({ body }: Request): string | undefined => body?.replaceAll('{n}', String(++sent))

/** With `profileDir`, the server writes a CPU profile there as it ends. */
export async function startServer(
  scope: HasTeardown,
  setup: Setup,
  databaseUrl: string,
  profileDir?: string,
): Promise<Server> {
  const profiling = profileDir ? ['--cpu-prof', `--cpu-prof-dir=${profileDir}`] : []
  const child = fork(new URL('./servers/process.ts', import.meta.url), [setup], {
    env: { ...process.env, BENCH_DATABASE_URL: databaseUrl, NODE_ENV: 'production' },
    execArgv: ['--import=tsx', ...profiling],
  })
  const exited = once(child, 'exit')
  scope.teardown(() => (child.connected && child.disconnect(), exited))
  const [server] = await Promise.race([
    once(child, 'message'),
    exited.then(() => Promise.reject(new Error(`The ${setup} server did not start.`))),
  ])
  return server
}

export function headersOf(server: Server, { signedIn, body }: Request): Record<string, string> {
  return {
    accept: 'application/vnd.api+json',
    ...(signedIn && { authorization: server.authorization }),
    ...(body && { 'content-type': 'application/vnd.api+json' }),
  }
}

export async function fetchText(server: Server, request: Request): Promise<string> {
  const response = await fetch(server.url + request.path, {
    method: request.method,
    headers: headersOf(server, request),
    body: bodyOf(request),
  })
  const text = await response.text()
  if (!response.ok) throw new Error(`${request.path} answered ${response.status}: ${text}`)
  return text
}

/**
 * Each connection goes round the reads by itself. Writes are handed out in turn, so that no two connections
 * write the same row at once. A run with any failure is no measurement.
 */
export async function requestsPerSecond(
  server: Server,
  requests: readonly Request[],
  seconds: number,
): Promise<number> {
  const described = (request: Request): object => ({
    method: request.method ?? 'GET',
    path: request.path,
    headers: headersOf(server, request),
    body: bodyOf(request),
  })
  let turn = 0
  const result = await autocannon({
    url: server.url,
    connections: CONNECTIONS,
    duration: seconds,
    requests: requests.every(({ method }) => method === undefined)
      ? requests.map(described)
      : [
          {
            setupRequest: (raw: object) => ({
              ...raw,
              ...described(requests[turn++ % requests.length]!),
            }),
          },
        ],
  })
  if (result.errors + result.non2xx > 0)
    throw new Error(
      `${requests[0]?.path}: ${result.non2xx} refusals and ${result.errors} errors under load.`,
    )
  return result['2xx'] / result.duration
}

export function median(values: readonly number[]): number {
  const sorted = [...values].sort((left, right) => left - right)
  return (sorted[Math.floor((sorted.length - 1) / 2)]! + sorted[Math.floor(sorted.length / 2)]!) / 2
}

export function verdict(ratio: number, target: { atLeast: number } | { atMost: number }): string {
  const met = 'atLeast' in target ? ratio >= target.atLeast : ratio <= target.atMost
  return `${ratio.toFixed(2)} (${'atLeast' in target ? `at least ${target.atLeast}` : `at most ${target.atMost}`}: ${met ? 'met' : 'MISSED'})`
}
