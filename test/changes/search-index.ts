import type { MikroORM } from '@mikro-orm/postgresql'
import type { ChangedRows } from 'fastify-jsonapi-softdelete'
import { run, runMigrations, type Runner } from 'graphile-worker'

export interface SearchIndex {
  put(id: string, row: object): Promise<void>
  remove(id: string): Promise<void>
}

/** The `changed` hook. The job is a row, which commits with the change or not at all. */
export async function enqueueReindex({ em, type, ids }: ChangedRows): Promise<void> {
  if (type !== 'posts') return
  await em.execute("select graphile_worker.add_job('reindex', ?::json)", [JSON.stringify({ ids })])
}

export async function startIndexer(orm: MikroORM, index: SearchIndex): Promise<Runner> {
  async function reindex(payload: unknown): Promise<void> {
    const { ids } = payload as { ids: string[] }
    const live = await orm.em
      .fork()
      .execute<{ id: number; title: string }[]>(
        'select id, title from posts where id in (?) and deleted_at is null',
        [ids],
      )
    const rows = new Map(live.map((row) => [String(row.id), row]))
    for (const id of ids) {
      const row = rows.get(id)
      await (row ? index.put(id, row) : index.remove(id))
    }
  }
  const connectionString = orm.config.get('clientUrl')
  await runMigrations({ connectionString })
  // This is the only indexer, so a job that is locked now belongs to one that was killed.
  await orm.em
    .fork()
    .execute(
      'select graphile_worker.force_unlock_workers(array(select locked_by from graphile_worker.jobs where locked_by is not null))',
    )
  return run({ connectionString, concurrency: 1, taskList: { reindex } })
}
