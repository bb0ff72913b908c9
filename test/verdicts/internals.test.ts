// What happens when an internal of the ORM is not as the plugin needs it, and when a flush is refused.
import { Cascade, Collection, Type, UnitOfWork } from '@mikro-orm/core'
import { EntityManager } from '@mikro-orm/postgresql'
import { bannable, defineResource, softDeletable } from 'fastify-jsonapi-softdelete'
import t, { type Test } from 'tap'
import { serve } from '../support/api.js'
import { createOrm, runSql } from '../support/database.js'
import { entity } from './things.js'

class Scrambled extends Type<string, string> {
  override convertToDatabaseValue = (value: string) => value && `~${value}`
  override convertToJSValue = (value: string) => value?.slice(1)
  override convertToDatabaseValueSQL = (key: string) => `reverse(${key})`
  override convertToJSValueSQL = (key: string) => `reverse(${key})`
}

const Tag = entity('Tag', {})
const Tagging: any = entity('Tagging', {
  note: { kind: 'm:1', entity: () => Note, deleteRule: 'cascade' },
  tag: { kind: 'm:1', entity: () => Tag },
})
const Note: any = entity('Note', {
  folder: {
    kind: 'm:1',
    entity: () => Folder,
    inversedBy: 'notes',
    nullable: true,
    deleteRule: 'set null',
  },
  tags: { kind: 'm:n', entity: () => Tag, owner: true, pivotEntity: () => Tagging },
})
const Folder: any = entity('Folder', {
  notes: { kind: '1:m', entity: () => Note, mappedBy: 'folder', cascade: [Cascade.ALL] },
})
const Size = new (Tag.constructor as any)({
  name: 'Size',
  embeddable: true,
  properties: { cm: { type: 'integer' } },
})
const User: any = entity('User', {
  size: { kind: 'embedded', entity: () => Size },
  banReason: { type: new Scrambled(), nullable: true },
})
softDeletable(Note)
softDeletable(Tagging)
bannable(User)

const orm = await createOrm(t, [Tag, Tagging, Note, Folder, User, Size], {
  resultCache: { global: 60_000 },
})
const sql = (text: string) => runSql(orm.config.get('clientUrl') as string, text)
await sql(`insert into folder values (1); insert into note (id, folder_id) values (1, 1); insert into tag values (1);
  insert into tagging (note_id, tag_id, deleted_at) values (1, 1, now()); insert into "user" (id, size_cm) values (1, 170), (2, 180)`)

const resources = [
  defineResource({ type: 'notes', entity: Note, policy: { read: true } } as any),
  defineResource({
    type: 'users',
    entity: User,
    attributes: { size: {} },
    policy: { read: true, ban: true },
  } as any),
]
const start = (t: Test) => serve(t, orm, { resources, auth: { users: 'users' } })
const { api } = await start(t)

/** Stands for a later version of the ORM, until the test ends. */
function replace(
  t: Test,
  object: any,
  name: string,
  replacement: (original: any) => unknown,
): void {
  const own = Object.getOwnPropertyDescriptor(object, name)
  object[name] = replacement(object[name])
  t.teardown(() => void (own ? Object.defineProperty(object, name, own) : delete object[name]))
}

const refusal = (task: RegExp) => ({ code: 'JSONAPI_INVALID_DEFINITION', message: task })

t.test('start-up stops when the filters cannot be read', async (t) => {
  replace(
    t,
    EntityManager.prototype,
    'applyFilters',
    () => async (_: unknown, where: object) => where,
  )
  await t.rejects(start(t), refusal(/cannot read the ORM's filters/))
})

t.test('start-up stops when a removal cannot be taken back', async (t) => {
  replace(
    t,
    UnitOfWork.prototype,
    'getRemoveStack',
    (original) =>
      function (this: UnitOfWork) {
        return new Set(original.call(this))
      },
  )
  await t.rejects(start(t), refusal(/pending removals/))
})

t.test('start-up stops when snapshots are kept elsewhere', async (t) => {
  replace(t, UnitOfWork.prototype, 'getOriginalEntityData', () => () => ({}))
  await t.rejects(start(t), refusal(/snapshots/))
})

t.test('start-up stops when a join goes past the condition on link rows', async (t) => {
  const helpers = Object.getPrototypeOf((orm.em.fork().createQueryBuilder(Note) as any).helper)
  replace(
    t,
    helpers,
    'joinManyToManyReference',
    (original) =>
      function (this: object, prop: object, ...rest: unknown[]) {
        return original.call(this, { ...prop }, ...rest)
      },
  )
  await t.rejects(start(t), refusal(/trashed link rows/))
})

t.test('a load that goes past the condition on link rows fails, and stops start-up', async (t) => {
  const load = () =>
    orm.em
      .fork()
      .findOneOrFail<any, any>(Note, 1, { populate: ['tags'], strategy: 'select-in', cache: false })
  t.equal((await load()).tags.length, 0)
  replace(
    t,
    orm.em.getDriver(),
    'find',
    (original) =>
      function (this: object, name: unknown, where: unknown, options: object) {
        return original.call(this, name, where, Object.fromEntries(Object.entries(options)))
      },
  )
  await t.rejects(load(), /would show the trashed link rows of "tags"/)
  await t.rejects(start(t), refusal(/trashed link rows/))
})

t.test('a ban holds at once, whatever the result cache has', async (t) => {
  t.equal((await api.as({ id: 2 }).get('/notes')).statusCode, 200)
  t.equal((await api.as({ id: 1 }).action('users', 2, 'ban', { reason: 'spam' })).statusCode, 200)
  t.equal((await api.as({ id: 2 }).get('/notes')).statusCode, 403)
})

t.test("a ban's reason is stored through its custom type", async (t) => {
  await sql('insert into "user" (id, size_cm) values (3, 190)')
  await api.as({ id: 1 }).action('users', 3, 'ban', { reason: 'spam' })
  t.strictSame(await sql('select ban_reason from "user" where id = 3'), [{ ban_reason: 'maps~' }])
})

t.test('a flush that a later subscriber refuses leaves the entities as they were', async (t) => {
  const em = orm.em.fork({ cloneEventManager: true })
  const folder = await em.findOneOrFail<any, any>(Folder, 1, { populate: ['notes'], cache: false })
  const { notes } = folder
  let refuses = true
  const seen: unknown[] = []
  em.getEventManager().registerSubscriber({
    beforeFlush() {
      seen.push(folder.notes)
      if (refuses) throw new Error('Not today.')
    },
  })
  await t.rejects(em.remove(folder).flush(), /Not today/)
  t.equal(seen[0], notes, 'the subscriber sees the collection')
  t.equal(folder.notes, notes)
  t.type(notes, Collection)

  refuses = false
  await em.remove(folder).flush()
  t.strictSame(await sql('select id, deleted_at is not null as trashed from note'), [
    { id: 1, trashed: true },
  ])
  t.strictSame(await sql('select from folder'), [])
})

t.test('the next flush writes the links that a refused one had taken over', async (t) => {
  await sql(
    'insert into note (id) values (2); insert into tag values (2), (3); insert into tagging (note_id, tag_id) values (2, 1)',
  )
  const em = orm.em.fork({ cloneEventManager: true })
  const note = await em.findOneOrFail<any, any>(Note, 2, { populate: ['tags'], cache: false })
  let refuses = true
  em.getEventManager().registerSubscriber({
    onFlush() {
      if (refuses) throw new Error('Not today.')
    },
  })
  note.tags.set([em.getReference(Tag, 2), em.getReference(Tag, 3)])
  await t.rejects(em.flush(), /Not today/)
  refuses = false
  const live = async () =>
    (
      await sql('select tag_id from tagging where note_id = 2 and deleted_at is null order by 1')
    ).map(({ tag_id }) => tag_id)
  await em.flush()
  t.strictSame(await live(), [2, 3])
  note.tags.remove(em.getReference(Tag, 3))
  await em.flush()
  t.strictSame(await live(), [2])
})
