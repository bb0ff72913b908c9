import { softDeletable } from 'fastify-jsonapi-softdelete'
import { assertError } from 'fastify-jsonapi-softdelete/testing'
import t, { type Test } from 'tap'
import { serve } from '../support/api.js'
import { createOrm, postgresMajor } from '../support/database.js'
import { entity, open, query, text, toMany, toOne, writable } from './support.js'

const Shelf = entity(
  'Shelf',
  {
    books: toMany(() => Book, 'shelf'),
    newBooks: toMany(() => Book, 'shelf', { where: { title: 'New' } }),
    loans: toMany(() => Loan, 'shelf'),
    signs: toMany(() => Sign, 'shelf'),
    lamps: toMany(() => Lamp, 'shelf'),
    spares: toMany(() => Lamp, 'spare'),
    favourites: { kind: 'm:n', entity: () => Book },
    room: toOne(() => Room, { deleteRule: 'set null' }),
  },
  { tableName: 'shelves' },
)
const Book = entity('Book', { title: text, shelf: toOne(() => Shelf) })
const Loan = entity('Loan', { shelf: toOne(() => Shelf, { deleteRule: 'cascade' }) })
const Sign = entity('Sign', { shelf: toOne(() => Shelf) })
const Room = entity('Room')
const Key = entity('Key', { name: text, room: toOne(() => Room, { deleteRule: 'cascade' }) })
const Lamp = entity('Lamp', { shelf: toOne(() => Shelf), spare: toOne(() => Shelf) })
const Stamp = entity('Stamp', { name: text })
const Broken = entity('Broken', { deletedAt: { type: 'datetime' } })
for (const each of [Shelf, Sign, Key, Broken]) softDeletable(each)
softDeletable(Book, { parents: ['shelf'], indexes: false })
softDeletable(Lamp, { parents: ['shelf'] })
softDeletable(Stamp, { boolean: true })

const orm = await createOrm(t, [Shelf, Book, Loan, Sign, Room, Key, Lamp, Stamp, Broken], {
  schema: 'library',
})
const shelves = (cascade: unknown) => open(Shelf, { softDelete: { cascade } })

async function start(t: Test, ...resources: ReturnType<typeof open>[]) {
  // The tests add the cascades one at a time.
  const acceptedFindings = ['Book', 'Lamp'].map((name) => `parent-without-cascade:${name}.shelf`)
  const { api, logs } = await serve(t, orm, { resources, acceptedFindings })
  return {
    api,
    warnings: logs
      .filter(({ level }) => level >= 40)
      .map(({ code, msg }) => ({ code, message: msg as string })),
  }
}

const mend = ({ message }: { message: string }) => query(orm, message.split(/mend it with: /i)[1]!)

t.test('a cascade that cannot work stops start-up', async (t) => {
  const FAULTS: [unknown, RegExp][] = [
    [['loans.fines'], /"fines" is neither a relationship nor a relation of Loan/],
    [['signs'], /reaches Sign, which has no marker column/],
    [['bokos'], /"bokos" is neither .* Use one of: books, /],
    [['favourites'], /Use a one-to-many/],
    [['room'], /Use a one-to-many/],
    [['newBooks'], /has a where condition/],
    ['books', /must be a list of names, or 'deleteRule'/],
  ]
  for (const [cascade, message] of FAULTS)
    await t.rejects(
      start(t, shelves(cascade)),
      { name: 'DefinitionError', message },
      String(cascade),
    )
  await t.rejects(
    start(t, open(Room, { policy: {}, relationships: { keys: { type: 'keys' } } }), open(Key)),
    /Room has no property "keys".*or set inverse/,
  )
  await t.rejects(start(t, open(Broken)), /must be a nullable timestamp or a boolean/)
  await t.rejects(start(t, open(Room, { softDelete: true })), /Call softDeletable\(Room\)/)
})

t.test(
  'ON DELETE CASCADE outside the declared cascades, and a cascade without an index',
  async (t) => {
    const { warnings } = await start(t, shelves(['books']))
    t.strictSame(
      warnings.map(({ code }) => code),
      ['undeclared-cascade', 'cascade-not-indexed'],
    )
    t.match(warnings[0]!.message, 'loans.shelf_id is ON DELETE CASCADE')
    t.notMatch(warnings[1]!.message, 'parents', 'with indexes: false, that would add none')
    await mend(warnings[1]!)
    t.strictSame(
      (await start(t, shelves(['books']))).warnings.map(({ code }) => code),
      ['undeclared-cascade'],
    )
  },
)

t.test('the remedy for a missing index depends on whether the entity declares it', async (t) => {
  const unindexed = async () =>
    (await start(t, shelves(['lamps', 'spares']))).warnings.filter(
      ({ code }) => code === 'cascade-not-indexed',
    )
  await query(orm, 'drop index library.lamps_shelf_cascade_index')
  const warnings = await unindexed()
  t.match(warnings, [
    {
      message:
        /shelf_id.*no index. The entity declares one. Run your migrations.*"lamps_shelf_cascade_index"/,
    },
    { message: /spare_id.*Name it in the parents/ },
  ])
  for (const warning of warnings) await mend(warning)
  t.strictSame(await unindexed(), [])
})

t.test('ON DELETE CASCADE from a plain table into a soft-deletable one', async (t) => {
  const { warnings } = await start(t, open(Room, { policy: { read: true } }))
  t.match(warnings, [{ code: 'undeclared-cascade', message: 'keys.room_id is ON DELETE CASCADE' }])
})

const UNIQUES = [
  [Key, 'unique-covers-trash', 'alter table library.keys add constraint "The Name" unique (name)'],
  [
    Key,
    'unique-covers-trash',
    `create unique index "The Name" on library.keys (lower(name), (name || '!')) where name <> '' or id < 0`,
  ],
  [
    Key,
    'unique-allows-duplicates',
    'alter table library.keys add constraint "The Name" unique (name, deleted_at)',
  ],
  [
    Key,
    'unique-allows-duplicates',
    'create unique index "The Name" on library.keys (deleted_at, name) where deleted_at is null',
  ],
  [
    Stamp,
    'unique-covers-trash',
    'create unique index "The Name" on library.stamps (name, is_deleted)',
  ],
] as const

for (const [schema, code, definition] of UNIQUES) {
  t.test(`${code}, and its mending SQL: ${definition}`, async (t) => {
    const type = schema.meta.tableName
    const resource = () => open(schema, { attributes: { name: writable } })
    await query(orm, definition)
    t.teardown(() => query(orm, `drop index library."The Name"; delete from library.${type}`))
    const { warnings } = await start(t, resource())
    t.strictSame(
      warnings.map((warning) => warning.code),
      [code],
    )
    await mend(warnings[0]!)

    const mended = await start(t, resource())
    t.strictSame(mended.warnings, [])
    const create = () => mended.api.create(type, { attributes: { name: 'Same' } })
    for (let round = 0; round < 2; round++) {
      const { id } = (await create()).document.data as any
      assertError(t, await create(), { status: 422, code: 'value-taken' })
      t.equal((await mended.api.action(type, id, 'trash')).statusCode, 200)
    }
  })
}

t.test('an index that is sound, or that cannot be partial, is no warning', async (t) => {
  if ((await postgresMajor(orm)) >= 15) {
    await query(orm, 'create unique index on library.keys (name, deleted_at) nulls not distinct')
  }
  await query(
    orm,
    `
    create unique index on library.keys (name, id);
    create unique index on library.keys (name, coalesce(deleted_at, 'infinity'));
    create unique index on library.stamps (name);
    create table library.letters (stamp varchar(255) references library.stamps (name))`,
  )
  t.strictSame((await start(t, open(Key), open(Stamp))).warnings, [])
})
