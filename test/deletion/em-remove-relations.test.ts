import { Cascade, EntitySchema, wrap } from '@mikro-orm/core'
import { defineResource, isTrashed, onlyTrashed, softDeletable } from 'fastify-jsonapi-softdelete'
import t from 'tap'
import { serve } from '../support/api.js'
import { createOrm } from '../support/database.js'

const id = { type: 'integer', primary: true } as const

class PaperEntity {}
class MemoEntity extends PaperEntity {}

const Folder: EntitySchema<any> = new EntitySchema<any>({
  name: 'Folder',
  properties: {
    id,
    cover: {
      kind: '1:1',
      entity: () => Paper,
      owner: true,
      nullable: true,
      orphanRemoval: true,
      inversedBy: 'coverOf',
    },
    papers: { kind: '1:m', entity: () => Paper, mappedBy: 'folder', cascade: [Cascade.ALL] },
    pinned: { kind: '1:m', entity: () => Paper, mappedBy: 'pinnedTo', cascade: [Cascade.ALL] },
  },
})
const Paper: EntitySchema<any> = new EntitySchema<any>({
  class: PaperEntity,
  tableName: 'paper',
  discriminatorColumn: 'kind',
  discriminatorValue: 'paper',
  properties: {
    id,
    version: { type: 'integer', version: true },
    coverOf: { kind: '1:1', entity: () => Folder, mappedBy: 'cover' },
    folder: { kind: 'm:1', entity: () => Folder, nullable: true, deleteRule: 'set null' },
    pinnedTo: { kind: 'm:1', entity: () => Folder, nullable: true, deleteRule: 'restrict' },
    marks: { kind: '1:m', entity: () => Mark, mappedBy: 'paper', orphanRemoval: true },
  },
})
softDeletable(Paper)
const Memo = new EntitySchema<any>({
  class: MemoEntity,
  extends: Paper,
  discriminatorValue: 'memo',
  properties: {},
})
const Mark: EntitySchema<any> = new EntitySchema<any>({
  name: 'Mark',
  properties: {
    id: { type: 'uuid', primary: true },
    paper: { kind: 'm:1', entity: () => Paper, nullable: true, ref: true },
  },
})
softDeletable(Mark, { boolean: true, parents: ['paper'] })

const orm = await createOrm(t, [Folder, Paper, Memo, Mark])
const memosTrashed: unknown[] = []
await serve(t, orm, {
  resources: [
    defineResource({ type: 'papers', entity: Paper, softDelete: { cascade: ['marks'] } }),
    defineResource({
      type: 'memos',
      entity: Memo,
      hooks: { afterTrash: ({ record }) => memosTrashed.push(record.id) },
    }),
  ],
})

const MARK = '00000000-0000-4000-8000-00000000000a'
const sql = (text: string): Promise<any[]> => orm.em.getConnection().execute(text)
const trashedPapers = async () =>
  (await sql('select id from paper where deleted_at is not null order by id')).map((row) => row.id)
const marks = () => sql('select paper_id, is_deleted, deleted_by_cascade from mark')

t.beforeEach(async () => {
  await sql('truncate folder, paper, mark')
  await sql('insert into folder (id) values (1)')
  await sql(
    "insert into paper (id, kind, folder_id) values (1, 'paper', 1), (2, 'paper', null), (3, 'memo', null)",
  )
  await sql('update folder set cover_id = 2')
  await sql(`insert into mark (id, paper_id) values ('${MARK}', 1)`)
})

t.test(
  "the ORM's cascade from an entity that is really deleted trashes soft-deletable ones",
  async (t) => {
    const em = orm.em.fork()
    const folder: any = await em.findOneOrFail(Folder, 1, {
      populate: ['papers.marks', 'cover'] as never,
    })
    await em.remove(folder).flush()
    t.strictSame(await sql('select id from folder'), [])
    t.strictSame(await trashedPapers(), [1, 2])
    t.strictSame(await marks(), [{ paper_id: 1, is_deleted: true, deleted_by_cascade: true }])
  },
)

t.test('a foreign key from the trashed row stops that delete, and nothing is lost', async (t) => {
  await sql('update paper set pinned_to_id = 1 where id = 3')
  const em = orm.em.fork()
  await t.rejects(
    em
      .remove(await em.findOneOrFail(Folder, 1))
      .flush()
      .catch(({ code }) => Promise.reject(new Error(code))),
    /^23/,
  )
  t.strictSame([await sql('select id from folder'), await trashedPapers()], [[{ id: 1 }], []])
})

t.test('a one-to-one orphan is trashed', async (t) => {
  const em = orm.em.fork()
  const folder: any = await em.findOneOrFail(Folder, 1, { populate: ['cover'] as never })
  folder.cover = em.create(Paper, { id: 4 })
  await em.flush()
  t.strictSame(
    [await trashedPapers(), await sql('select cover_id from folder')],
    [[2], [{ cover_id: 4 }]],
  )
})

t.test('references, UUID keys, a boolean column and a version column', async (t) => {
  const em = orm.em.fork()
  const paper: any = await em.findOneOrFail(Paper, 1, { populate: ['marks'] as never })
  const [mark] = paper.marks
  await em.remove(wrap(paper).toReference()).flush()
  await em.flush()
  t.strictSame(await marks(), [{ paper_id: 1, is_deleted: true, deleted_by_cascade: true }])
  t.strictSame([isTrashed(paper), isTrashed(mark), isTrashed(mark.paper)], [true, true, true])
})

t.test('an orphan keeps a key that is held as a reference', async (t) => {
  const em = orm.em.fork()
  const paper: any = await em.findOneOrFail(Paper, 1, { populate: ['marks'] as never })
  paper.marks.removeAll()
  await em.flush()
  t.strictSame(await marks(), [{ paper_id: 1, is_deleted: true, deleted_by_cascade: false }])
  t.equal(await em.count(...onlyTrashed(Mark)), 1)
})

t.test("a subclass is trashed with its own resource's hooks", async (t) => {
  const em = orm.em.fork()
  await em.remove([await em.findOneOrFail(Paper, 2), await em.findOneOrFail(Memo, 3)]).flush()
  t.strictSame([await trashedPapers(), memosTrashed], [[2, 3], [3]])
  t.equal(await em.count(...onlyTrashed(Memo)), 1)
})
