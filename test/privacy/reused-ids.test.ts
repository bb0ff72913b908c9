import { EntitySchema } from '@mikro-orm/core'
import { defineResource, softDeletable } from 'fastify-jsonapi-softdelete'
import t from 'tap'
import { serve } from '../support/api.js'
import { createOrm } from '../support/database.js'
import { entries, Entry } from './shop.js'

const Writer = new EntitySchema<any>({
  name: 'Writer',
  properties: { id: { type: 'integer', primary: true } },
})
const owned = () =>
  ({
    id: { type: 'text', primary: true },
    owner: { type: 'integer' },
    text: { type: 'text' },
  }) as const
const Pad: EntitySchema = new EntitySchema<any>({
  name: 'Pad',
  properties: { ...owned(), sheets: { kind: '1:m', entity: () => Sheet, mappedBy: 'pad' } },
})
softDeletable(Pad)
const Sheet: EntitySchema = new EntitySchema<any>({
  name: 'Sheet',
  properties: { ...owned(), pad: { kind: 'm:1', entity: () => Pad, nullable: true } },
})

const orm = await createOrm(t, [Writer, Pad, Sheet, Entry])
const sql = (statement: string) => orm.em.getConnection().execute(statement)
await sql('insert into writer values (1), (2), (3)')

const common: any = {
  id: { clientGenerated: true },
  attributes: { text: { writable: true }, owner: { default: ({ user }) => user.id } },
  scope: ({ user }) => user.id === 3 || { owner: user.id },
  history: true,
}
const writing = { read: true, create: true, update: true }
const { api } = await serve(t, orm, {
  audit: Entry,
  auth: { users: 'writers' },
  resources: [
    defineResource({ type: 'writers', entity: Writer, policy: { read: true } }),
    defineResource({
      ...common,
      type: 'pads',
      entity: Pad,
      relationships: { sheets: { type: 'sheets' } },
      softDelete: { cascade: ['sheets'] },
      policy: { ...writing, viewTrash: true, forceDelete: true },
    }),
    defineResource({
      ...common,
      type: 'sheets',
      entity: Sheet,
      relationships: { pad: { type: 'pads', writable: true } },
      policy: { ...writing, delete: true },
    }),
    entries,
  ],
})
const [first, second, staff] = [1, 2, 3].map((id) => api.as({ id }))
const textsFor = async (reader) =>
  (await reader.get('/entries')).document.data.flatMap(
    ({ attributes }) => attributes.changes?.text?.to ?? [],
  )
const write = (writer, type: string, text: string, relationships = {}) =>
  writer.create(type, { id: 'a', attributes: { text }, relationships })

t.beforeEach(() => sql('truncate pad, sheet, audit_events'))

t.test(
  'the history of a force-deleted row does not pass to the next row with its id',
  async (t) => {
    await write(first, 'pads', 'secret')
    await first.update('pads', 'a', { attributes: { text: 'more secret' } })
    t.strictSame(await textsFor(first), ['secret', 'more secret'])
    await first.action('pads', 'a', 'force-delete')
    await write(second, 'pads', 'mine')
    await second.update('pads', 'a', { attributes: { text: 'still mine' } })
    t.strictSame(await textsFor(second), ['mine', 'still mine'])
    t.strictSame(await textsFor(first), [])
    t.strictSame(await textsFor(staff), ['secret', 'more secret', 'mine', 'still mine'])
  },
)

t.test('nor when SQL deleted the row', async (t) => {
  await write(first, 'sheets', 'secret')
  await sql('delete from sheet')
  await write(second, 'sheets', 'mine')
  t.strictSame(await textsFor(second), ['mine'])
})

for (const [way, erase] of Object.entries({
  'a plain delete': () => first.delete('/sheets/a'),
  'a cascade': () => first.action('pads', 'a', 'force-delete'),
}))
  t.test(`nor when ${way} took the row, and the host makes the next`, async (t) => {
    await write(first, 'pads', 'cover')
    await write(first, 'sheets', 'secret', { pad: { type: 'pads', id: 'a' } })
    await erase()
    await sql("insert into sheet (id, owner, text) values ('a', 2, 'imported')")
    await second.update('sheets', 'a', { attributes: { text: 'mine' } })
    t.strictSame(await textsFor(second), ['mine'])
    t.strictSame(
      await sql(
        "select actor_id, counts from audit_events where subject_type = 'sheets' and action = 'force-delete'",
      ),
      [{ actor_id: '1', counts: {} }],
    )
  })
