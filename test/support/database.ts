import { randomBytes } from 'node:crypto'
import type { MikroORM, Options } from '@mikro-orm/postgresql'
import pg from 'pg'

/** The part of tap's `t` that is needed here. tap runs teardowns last in, first out. */
export interface HasTeardown {
  teardown(cleanUp: () => unknown): void
}

/** Returns the URL of an empty database, which is dropped after whatever the test opens later has closed. */
export async function createDatabase(t: HasTeardown): Promise<string> {
  const serverUrl = process.env.DATABASE_URL || (await startOwnServer(t))
  const name = `test_${randomBytes(8).toString('hex')}`
  await runSql(serverUrl, `create database ${name} template template0 encoding 'UTF8'`)
  t.teardown(() => runSql(serverUrl, `drop database if exists ${name} with (force)`))
  const url = new URL(serverUrl)
  url.pathname = name
  return url.href
}

/** Returns MikroORM on a fresh database that has the entities' tables. */
export async function createOrm(
  t: HasTeardown,
  entities: NonNullable<Options['entities']>,
  extraOptions: Partial<Options> = {},
): Promise<MikroORM> {
  const [{ MikroORM }, clientUrl] = await Promise.all([
    import('@mikro-orm/postgresql'),
    extraOptions.clientUrl ?? createDatabase(t),
  ])
  const orm = await MikroORM.init({ entities, clientUrl, ...extraOptions })
  t.teardown(() => orm.close(true))
  await runSql(clientUrl, await orm.schema.getCreateSchemaSQL())
  return orm
}

/** Runs SQL on a connection of its own and returns the rows of a single statement. */
export async function runSql(
  url: string,
  sql: string,
  values?: unknown[],
): Promise<Record<string, any>[]> {
  const client = new pg.Client(url)
  await client.connect()
  try {
    return (await client.query(sql, values)).rows
  } finally {
    await client.end()
  }
}

/** The major version of the ORM's PostgreSQL, for a test of something that older ones lack. */
export async function postgresMajor(orm: MikroORM): Promise<number> {
  const [{ server_version }] = await orm.em.getConnection().execute('show server_version')
  return parseInt(server_version)
}

/** Whether the server was built with ICU, which a nondeterministic collation needs. */
export async function hasIcu(url: string): Promise<boolean> {
  return (await runSql(url, "select from pg_collation where collprovider = 'i' limit 1")).length > 0
}

/** Lets a test file run by itself, as under a debugger. */
async function startOwnServer(t: HasTeardown): Promise<string> {
  const { startThrowawayPostgres } = await import('./server.js')
  const server = await startThrowawayPostgres()
  t.teardown(server.stop)
  return server.url
}
