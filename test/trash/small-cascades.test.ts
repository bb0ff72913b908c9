// What a small cascade sends, and when its statements are prepared.
import { defineResource, softDeletable, uniqueAmongLive } from 'fastify-jsonapi-softdelete'
import { assertError } from 'fastify-jsonapi-softdelete/testing'
import t from 'tap'
import { serve } from '../support/api.js'
import { createOrm, type HasTeardown } from '../support/database.js'
import { entity, OPEN, query, text, toMany, toOne } from './support.js'

/** Shelf 1 has three books. There is one connection, so that its prepared statements can be read. */
async function library(t: HasTeardown, migration = 'select') {
  const Shelf = entity('Shelf', { books: toMany(() => Book, 'shelf') })
  const Book = entity('Book', { code: text, shelf: toOne(() => Shelf) })
  softDeletable(Shelf)
  softDeletable(Book, { parents: ['shelf'] })
  uniqueAmongLive(Book, ['code'])
  const orm = await createOrm(t, [Shelf, Book], { pool: { min: 1, max: 1 } })
  await query(
    orm,
    `${migration}; insert into shelfs (id) values (1), (2);
    insert into books (id, code, shelf_id) values (1, 'a', 1), (2, 'b', 1), (3, 'c', 1); analyze books`,
  )
  const { api } = await serve(t, orm, {
    resources: [
      defineResource<any>({
        type: 'shelves',
        entity: Shelf,
        softDelete: { cascade: ['books'] },
        policy: OPEN,
      }),
      defineResource<any>({ type: 'books', entity: Book, attributes: { code: {} }, policy: OPEN }),
    ],
  })
  const act = (action: string) => api.action('shelves', '1', action)
  return {
    orm,
    act,
    async undoOften() {
      for (let round = 0; round < 4; round++)
        for (const each of ['trash', 'restore']) await act(each)
    },
    async prepared() {
      const cascades = `select from pg_prepared_statements where statement like 'with %"cascade:0"%'`
      return (await query(orm, cascades)).length
    },
  }
}

t.test('a trash and a restore each reach their rows with one prepared statement', async (t) => {
  const { orm, act, undoOften, prepared } = await library(t)
  await undoOften()
  t.equal(await prepared(), 2)
  const sent = t.capture(orm.config.getLogger(), 'logQuery')
  for (const action of ['trash', 'restore']) {
    t.strictSame((await act(action)).document.meta?.counts, { shelves: 1, books: 3 })
    const texts = sent().map(({ args }) => (args[0] as { query: string }).query)
    t.equal(texts.filter((each) => each.includes('"cascade:0"')).length, 1)
  }

  await act('trash')
  await query(orm, "insert into books (id, code, shelf_id) values (4, 'b', 2)")
  assertError(t, await act('restore'), { status: 409, code: 'restore-conflict' })
})

t.test('a plan for a small table is not used once the table has grown', async (t) => {
  const { orm, act, undoOften, prepared } = await library(t)
  await undoOften()
  await query(orm, 'insert into books (id, shelf_id) select generate_series(4, 3000), 2')
  await undoOften()
  t.equal(await prepared(), 4)
  t.strictSame((await act('trash')).document.meta?.counts, { shelves: 1, books: 3 })
})

t.test('a table whose rows may lie in others is planned each time', async (t) => {
  const { act, undoOften, prepared } = await library(t, 'create table atlases () inherits (books)')
  await undoOften()
  t.equal(await prepared(), 0)
  t.strictSame((await act('trash')).document.meta?.counts, { shelves: 1, books: 3 })
})
