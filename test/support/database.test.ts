import { setTimeout as sleep } from 'node:timers/promises'
import { EntitySchema } from '@mikro-orm/core'
import t from 'tap'
import { createDatabase, createOrm, runSql } from './database.js'

const Note = new EntitySchema({
  name: 'Note',
  properties: { id: { type: 'integer', primary: true }, text: { type: 'string' } },
})
const orm = await createOrm(t, [Note])
await sleep(20)

t.test('an ORM has its tables, in Unicode', async (t) => {
  await orm.em.fork().insert(Note, { text: 'ÄÖ😀' })
  t.equal(await orm.em.fork().count(Note, { text: { $ilike: 'äö_' } }), 1)
})

t.test('a database outlives what is opened on it, and is then dropped', async (t) => {
  let url
  let rowsAtTeardown
  await t.test('owner', async (t) => {
    url = await createDatabase(t)
    t.teardown(async () => (rowsAtTeardown = await runSql(url, 'select 1 as one')))
    t.strictSame(await runSql(url, `select to_regclass('note') as found`), [{ found: null }])
  })
  t.strictSame(rowsAtTeardown, [{ one: 1 }])
  await t.rejects(runSql(url, 'select 1'), /does not exist|ECONNREFUSED/)
})
