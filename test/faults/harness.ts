import { fork } from 'node:child_process'
import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { setTimeout as sleep } from 'node:timers/promises'
import { Utils } from '@mikro-orm/core'
import pg from 'pg'
import { checkResponse } from '../support/check-response.js'
import { createDatabase, type HasTeardown, runSql } from '../support/database.js'
import { count } from './forum.js'

/** Keeps the drivers from printing each lost connection. */
export const quiet = {
  logger: () => undefined,
  ...(Utils.getORMVersion().startsWith('6.') && {
    driverOptions: { log: { warn: () => undefined } },
  }),
}

export async function until(what: string, holds: () => unknown): Promise<void> {
  for (const deadline = Date.now() + 60_000; !(await holds()); await sleep(10)) {
    if (Date.now() > deadline) throw new Error(`Gave up waiting until ${what}.`)
  }
}

const SESSIONS = `pg_stat_activity where datname = current_database() and backend_type = 'client backend' and pid <> pg_backend_pid()`

export const untilBlocked = (url: string, sessions = 1) =>
  until(
    `${sessions} sessions wait for a lock`,
    async () => (await count(url, `${SESSIONS} and wait_event_type = 'Lock'`)) >= sessions,
  )

export const untilIdle = (url: string) =>
  until(
    'no statement or transaction is open',
    async () => (await count(url, `${SESSIONS} and state <> 'idle'`)) === 0,
  )

/** Takes locks in a transaction of its own, which stops other sessions at a known point. Returns what lets them go. */
export async function hold(t: HasTeardown, url: string, sql: string): Promise<() => Promise<void>> {
  const client = new pg.Client({ connectionString: url, application_name: 'holder' })
  await client.connect()
  t.teardown(() => client.end())
  await client.query(`begin; ${sql}`)
  return () => client.end()
}

/** Calls a listening server as one user, and checks each response. */
export function caller(address: string, user: number) {
  return async (method: string, path: string, document?: object, signal?: AbortSignal) => {
    const headers = { 'content-type': 'application/vnd.api+json', 'x-user': String(user) }
    const response = await fetch(`${address}/api${path}`, {
      method,
      headers,
      body: document && JSON.stringify(document),
      signal,
    })
    const body = await response.text()
    checkResponse({
      statusCode: response.status,
      headers: Object.fromEntries(response.headers),
      body,
    })
    return { status: response.status, document: body ? JSON.parse(body) : {} }
  }
}

export const newPost = (title: string) => ({ data: { type: 'posts', attributes: { title } } })

/** The forum in a process of its own. */
export async function startInstance(
  t: HasTeardown,
  url: string,
): Promise<{ address: string; kill(): Promise<void> }> {
  const child = fork(new URL('./instance.ts', import.meta.url), [url], {
    execArgv: ['--import=tsx'],
    stdio: ['ignore', 'ignore', 'inherit', 'ipc'],
  })
  const exited = once(child, 'exit')
  const kill = async () => {
    child.kill('SIGKILL')
    await exited
  }
  t.teardown(kill)
  const [address] = await Promise.race([once(child, 'message'), exited])
  if (typeof address !== 'string') throw new Error('The instance did not start.')
  return { address, kill }
}

/** A role without privileges. Roles outlive databases, so make it before the database that grants it any. */
export async function createRole(t: HasTeardown) {
  const serverUrl = await createDatabase(t)
  const name = `role_${randomBytes(8).toString('hex')}`
  await runSql(serverUrl, `create role ${name} login password 'secret'`)
  t.teardown(() => runSql(serverUrl, `drop role ${name}`))
  const at = (url: string) =>
    Object.assign(new URL(url), { username: name, password: 'secret' }).href
  return { name, at }
}
