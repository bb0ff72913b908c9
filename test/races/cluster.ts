// Several instances on one database, each with an ORM and a pool of its own, and the undo rule as SQL.
import { join } from 'node:path'
import { MikroORM } from '@mikro-orm/postgresql'
import Fastify from 'fastify'
import * as core from 'fastify-jsonapi-softdelete'
import * as testing from 'fastify-jsonapi-softdelete/testing'
import pg from 'pg'
import { defineWorld, type Graph, type World } from '../property/trash-model-world.js'
import { checkOut, RELEASES } from '../releases/releases.js'
import { type HasTeardown, runSql } from '../support/database.js'
import { impatientDatabase } from '../trash/support.js'

export interface Library {
  core: typeof core
  testing: typeof testing
}

export const current: Library = { core, testing }

export async function earlierRelease(t: HasTeardown, version: string): Promise<Library> {
  const release = RELEASES.find((each) => each.version === version)
  if (!release) throw new Error(`There is no release ${version}.`)
  const lib = join(checkOut(t, release), 'lib')
  return {
    core: await import(join(lib, 'index.ts')),
    testing: await import(join(lib, 'testing/index.ts')),
  }
}

async function startInstance(
  t: HasTeardown,
  clientUrl: string,
  graph: Graph,
  library: Library,
  createsTables: boolean,
): Promise<World> {
  const { entities, resources } = defineWorld(graph, library.core)
  const orm = await MikroORM.init({ entities: Object.values(entities), clientUrl })
  t.teardown(() => orm.close(true))
  if (createsTables) await runSql(clientUrl, await orm.schema.getCreateSchemaSQL())
  const app = Fastify({ logger: { level: 'error', stream: process.stderr } })
  t.teardown(() => app.close())
  const auth = { users: 'users', authenticate: () => null }
  await app.register(library.core.default, { prefix: '/api', orm, resources, auth })
  await app.ready()
  return { orm, app, api: library.testing.testClient(app), graph, entities }
}

/** One statement, so one snapshot: the rows whose state is not what the rule says, or whose parent is gone. */
function violationsSql(graph: Graph): string {
  const rows = Object.keys(graph).map((type) => {
    const hidden = type === 'notes' ? 'is_deleted' : 'deleted_at is not null'
    const inherited = Object.keys(graph[type]!).length > 0 ? 'deleted_by_cascade' : 'false'
    const banned = type === 'users' ? 'banned_at is not null' : 'false'
    return `select '${type}/' || id, ${hidden}, ${hidden} and not ${inherited}, ${banned} from ${type}`
  })
  const links = Object.entries(graph).flatMap(([type, byName]) =>
    Object.entries(byName).map(([link, [target]]) => {
      const parentType = link === 'subject' ? 'subject_type' : `'${target}'`
      return `select '${type}/' || id, ${parentType} || '/' || ${link}_id from ${type}`
    }),
  )
  return `with recursive
    stored(name, hidden, trashed, banned) as (${rows.join(' union all ')}),
    links(child, parent) as (${links.join(' union all ')}),
    caused(name) as (
      select child from links join stored on name = parent where trashed or banned
      union select child from links join caused on name = parent)
    select name || case when hidden then ' is hidden with no cause' else ' is live under a cause' end as fault
      from stored where hidden <> (trashed or name in (select name from caused))
    union all select child || ' has lost its parent' from links where parent not in (select name from stored)`
}

export async function startCluster(t: HasTeardown, graph: Graph, libraries = [current, current]) {
  const url = await impatientDatabase(t)
  await runSql(url, `alter database ${new URL(url).pathname.slice(1)} set synchronous_commit = off`)
  const instances: World[] = []
  for (const library of libraries)
    instances.push(await startInstance(t, url, graph, library, instances.length === 0))
  const observer = new pg.Pool({ connectionString: url, max: 1, options: '-c jit=off' })
  t.teardown(() => observer.end())
  const check = { name: 'violations', text: violationsSql(graph) }
  const violations = async (): Promise<string[]> =>
    (await observer.query(check)).rows.map(({ fault }) => fault)
  return { url, instances, observer, violations }
}

export type Cluster = Awaited<ReturnType<typeof startCluster>>
