import { Migrator } from '@mikro-orm/migrations'
import { MikroORM, type Options } from '@mikro-orm/postgresql'
import pg from 'pg'
import { entities } from '../entities.js'
import { CommentOrder } from './migrations/comment-order.js'
import { ConsoleIndexes } from './migrations/console-indexes.js'
import { CreateTables } from './migrations/create-tables.js'
import { Moderation } from './migrations/moderation.js'
import { Privacy } from './migrations/privacy.js'
import { Undo } from './migrations/undo.js'

export function connect(clientUrl: string, options: Partial<Options> = {}): Promise<MikroORM> {
  return MikroORM.init({
    clientUrl,
    entities,
    extensions: [Migrator],
    migrations: {
      migrationsList: [
        { name: '0001-create-tables', class: CreateTables },
        { name: '0002-moderation', class: Moderation },
        { name: '0003-privacy', class: Privacy },
        { name: '0004-comment-order', class: CommentOrder },
        { name: '0005-console-indexes', class: ConsoleIndexes },
        { name: '0006-undo', class: Undo },
      ],
      snapshot: false,
      silent: true,
      disableForeignKeys: false,
    },
    ...options,
  })
}

/** Runs the work while no other instance does, so that several can start on one database at once. */
export async function exclusively<T>(clientUrl: string, work: () => Promise<T>): Promise<T> {
  const client = new pg.Client(clientUrl)
  await client.connect()
  try {
    await client.query("begin; select pg_advisory_xact_lock(hashtext('example start-up'))")
    return await work()
  } finally {
    await client.end()
  }
}
