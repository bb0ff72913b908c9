import pg from 'pg'
import t from 'tap'
import { serve } from '../support/api.js'
import { createOrm } from '../support/database.js'
import {
  entity,
  hidden,
  hiddenIn,
  OPEN,
  open,
  query,
  toMany,
  toOne,
  waitingForLock,
} from '../trash/support.js'
import { softDeletable } from 'fastify-jsonapi-softdelete'
import { refs, startTracker } from './tracker.js'

const heard: string[] = []
const tracker = await startTracker(t, {
  actionsByFilter: true,
  issueHooks: { afterTrash: ({ record }) => void heard.push(`trash ${record.id}`) },
})
const { app, orm, ann, bob, lead, guest, sql, tables } = tracker
orm.em.getEventManager().registerSubscriber({ afterDelete: () => void heard.push('delete') })
t.beforeEach(() => tracker.reset().then(() => (heard.length = 0)))

const TRASH = { 'only-trashed': true }
const fault = ({ statusCode, document }) => [statusCode, document.errors?.[0].code]

t.test('a trash of all that matches is one change', async (t) => {
  const before = await tables()
  const done = await ann.actionOnMatches('issues', 'trash', { project: 1 }, { expectedCount: 2 })
  t.hasStrict(done.document.meta, { count: 2, counts: { issues: 2, notes: 2 }, dryRun: false })
  t.strictSame(heard, ['trash 1', 'trash 2'])
  await ann.undo(done)
  t.strictSame(await tables(), before)
})

t.test('another number changes nothing, and is told', async (t) => {
  const refused = await ann.actionOnMatches('issues', 'trash', {}, { expectedCount: 2 })
  t.strictSame(fault(refused), [409, 'count-mismatch'])
  t.strictSame(refused.document.errors?.[0].meta, { count: 3 })
  t.strictSame(await tracker.hidden('issues'), hidden())
})

t.test('a dry run tells what the real run does, and nobody hears of it', async (t) => {
  await ann.delete('/issues/1')
  heard.length = 0
  for (const [action, filter] of [
    ['trash', { key: 'C' }],
    ['restore', TRASH],
    ['force-delete', { key: 'A' }],
  ] as const) {
    const before = [await tables(), await sql('select * from audit_events')]
    heard.length = 0
    const dry = await lead.actionOnMatches('issues', action, filter, { dryRun: true })
    t.strictSame([await tables(), await sql('select * from audit_events')], before, action)
    t.strictSame([heard, dry.headers['change-id']], [[], undefined])
    const { count, counts } = dry.document.meta!
    const real = await lead.actionOnMatches('issues', action, filter, { expectedCount: count })
    t.strictSame([real.statusCode, real.document.meta?.counts], [200, counts])
    t.not(count, 0)
  }
})

t.test("each row's policy is asked, and only visible rows match", async (t) => {
  await ann.delete('/issues/1')
  await bob.delete('/issues/2')
  const all = { expectedCount: 2 }
  t.strictSame(fault(await ann.actionOnMatches('issues', 'restore', TRASH, all)), [
    403,
    'forbidden',
  ])
  t.strictSame(fault(await ann.actionOnMatches('issues', 'force-delete', TRASH, all)), [
    403,
    'forbidden',
  ])
  t.equal(
    (await guest.actionOnMatches('issues', 'trash', { key: 'none' }, { dryRun: true })).statusCode,
    401,
  )
  t.strictSame(await tracker.hidden('issues'), hidden([1, 2]))
  await ann.actionOnMatches('projects', 'trash', {}, all)
  t.strictSame(await tracker.hidden('projects'), hidden([1, 2]))
})

t.test('a restore leaves what only a parent hides, and fails for a blocked row', async (t) => {
  await ann.delete('/notes/3')
  await ann.delete('/issues/1')
  const done = await ann.actionOnMatches('notes', 'restore', TRASH, { expectedCount: 3 })
  t.strictSame(done.document.meta?.counts, { notes: 1 })
  await ann.action('notes', 1, 'trash')
  const blocked = await ann.actionOnMatches('notes', 'restore', TRASH, { expectedCount: 2 })
  t.strictSame(fault(blocked), [409, 'restore-blocked'])
})

t.test('a row that is restored while the trash is being emptied stays', async (t) => {
  await ann.post('/issues/-actions/trash', { data: refs('issues', 2, 3) })
  const other = new pg.Client(orm.config.get('clientUrl'))
  await other.connect()
  t.teardown(() => other.end())
  await other.query('begin; update issues set deleted_at = null where id = 2')
  const emptying = lead.actionOnMatches('issues', 'force-delete', TRASH, { expectedCount: 2 })
  await waitingForLock(orm, emptying)
  await other.query('commit')
  t.strictSame(fault(await emptying), [409, 'count-mismatch'])
  t.equal((await sql('select from issues')).length, 3)
})

t.test('a request that is not clear is refused', async (t) => {
  const path = '/issues/-actions/trash'
  const data = refs('issues', 1)
  for (const [status, url, body] of [
    [400, `${path}?filter[key]=A`, undefined],
    [400, `${path}?filter[key]=A`, { data, meta: { expectedCount: 1 } }],
    [400, path, { data, meta: { dryRun: true } }],
    [400, path, {}],
    [400, path, { meta: { expectedCount: 3, dryrun: true } }],
    [400, path, { meta: { expectedCount: 3, 'dry-run': true } }],
    [400, path, { meta: { expectedCount: 3 }, dryRun: true }],
    [400, path, { data, meta: { dry_run: true } }],
    [400, `${path}?filter[colour]=red`, { meta: { expectedCount: 3 } }],
    [400, `${path}?page[size]=1`, { meta: { expectedCount: 3 } }],
    [422, path, { meta: { expectedCount: '3' } }],
    [422, path, { meta: { expectedCount: -1 } }],
  ] as const)
    t.equal((await ann.post(url, body)).statusCode, status, `${url} ${JSON.stringify(body)}`)
  t.strictSame(await tracker.hidden('issues'), hidden())
})

t.test('the service', async (t) => {
  const matching = app.jsonapi.service().matching('issues', 'filter[project]=2')
  await t.rejects(matching.trash({ dryrun: true, expectedCount: 1 } as never), /dryrun/)
  t.hasStrict(await matching.trash({ expectedCount: 1 }), {
    count: 1,
    counts: { issues: 1, notes: 1 },
  })
})

t.test('rows of many batches that hide each other are each counted once', async (t) => {
  const Folder = entity('Folder', {
    parent: toOne(() => Folder),
    children: toMany(() => Folder, 'parent'),
  })
  softDeletable(Folder, { parents: ['parent'] })
  const orm = await createOrm(t, [Folder])
  const resources = [
    open(Folder, {
      policy: OPEN,
      relationships: { children: { type: 'folders' } },
      softDelete: { cascade: ['children'] },
    }),
  ]
  const off = await serve(t, orm, { resources })
  t.equal(
    (await off.api.actionOnMatches('folders', 'trash', {}, { expectedCount: 0 })).statusCode,
    400,
  )
  const { api } = await serve(t, orm, { resources, actionsByFilter: true })
  // The first batch has a child of the last, and the parent of all between.
  await query(
    orm,
    `insert into folders (id, parent_id)
    select n, case when n = 2 then 1100 when n between 3 and 1099 then 1 end from generate_series(1, 1100) n`,
  )
  const all = { expectedCount: 1100 }
  const run = async (action, filter) =>
    (await api.actionOnMatches('folders', action, filter, all)).document.meta?.counts
  t.strictSame(await run('trash', {}), { folders: 1100 })
  t.strictSame(await run('restore', TRASH), { folders: 1100 })
  t.strictSame(await hiddenIn(orm, 'folders'), hidden())
  t.strictSame(await run('force-delete', {}), { folders: 1100 })
})
