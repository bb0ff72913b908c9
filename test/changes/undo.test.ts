import t from 'tap'
import { hidden } from '../trash/support.js'
import { refs, startTracker } from './tracker.js'

let refuseRestore = false
const heard: string[] = []
const tracker = await startTracker(t, {
  issueHooks: {
    beforeRestore({ record }) {
      if (refuseRestore) throw Object.assign(new Error('No.'), { statusCode: 403 })
      heard.push(`restore ${record.id}`)
    },
  },
})
const { app, ann, bob, lead, boss, visitor, guest, sql, tables } = tracker
t.beforeEach(tracker.reset)

const idOf = (response) => response.headers['change-id'] as string
const many = (api, type: string, action: string, ...ids: number[]) =>
  api.post(`/${type}/-actions/${action}`, { data: refs(type, ...ids) })
const edit = (api, id: number, attributes: object) => api.update('issues', id, { attributes })
const outcome = ({ statusCode, document: { meta, errors } }) =>
  errors ? [statusCode, errors[0].code] : [meta.counts, meta.skipped]
const skipped = (type: string, id: number, reason: string) => [{ type, id: String(id), reason }]
const trashOf = async (id: number) =>
  ((await lead.get(`/issues/${id}?filter[with-trashed]=true`)).document.data as any).meta.trash
const ban = (api, meta: object = {}) => api.action('members', 1, 'ban', { reason: 'Spam', ...meta })

t.test('a change has an id', async (t) => {
  t.beforeEach(tracker.reset)
  const loggedIds = async () =>
    (await sql('select distinct change_id from audit_events')).map((row) => row.change_id)

  await t.test('a batch over several types', async (t) => {
    const response = await ann.atomic([
      { op: 'remove', ref: { type: 'notes', id: '3' } },
      { op: 'update', data: { type: 'projects', id: '1', attributes: { name: 'Web' } } },
    ])
    t.match(idOf(response), /^[\da-f]{8}-[\da-f]{4}-4/)
    t.equal(response.document.meta?.changeId, idOf(response))
    t.strictSame(await loggedIds(), [idOf(response)])
  })

  await t.test("the host's flush and service call within a request", async (t) => {
    const before = await tables()
    const response = await ann.action('issues', 1, 'shelve')
    t.strictSame(await loggedIds(), [idOf(response)])
    t.strictSame(outcome(await ann.undo(response)), [{ issues: 1, notes: 3 }, []])
    t.strictSame(await tables(), before)
  })

  await t.test('a 204 has the header, and what logs nothing has none', async (t) => {
    const response = await ann.delete('/notes/1')
    t.strictSame([response.statusCode, [idOf(response)]], [204, await loggedIds()])
    t.equal(idOf(await ann.update('notes', 2, { attributes: { body: 'No history' } })), undefined)
    t.equal(idOf(await ann.get('/notes')), undefined)
    t.equal(idOf(await visitor.delete('/notes/2')), undefined)
  })

  await t.test('each call of the service is one, also in one transaction', async (t) => {
    const [first, second] = await tracker.orm.em.fork().transactional(async (em) => {
      const service = app.jsonapi.service({ em })
      return [await service.trash('issues', [1, 2]), await service.trash('issues', 3)]
    })
    t.strictSame((await loggedIds()).sort(), [first.changeId, second.changeId].sort())
    const undone = await app.jsonapi.service().undo(first.changeId!)
    t.strictSame(undone.counts, { issues: 2, notes: 2 })
    t.strictSame(await tracker.hidden('issues'), hidden([3]))
    await app.jsonapi.service().undo(undone.changeId!)
    t.strictSame(await tracker.hidden('issues'), hidden([1, 2, 3]))
  })
})

t.test('each kind of change is undone, redone and undone again, exactly', async (t) => {
  const labels = '/issues/1/relationships/labels'
  const cases: Record<string, [act: () => Promise<any>, prepare?: () => Promise<unknown>]> = {
    trash: [() => many(ann, 'issues', 'trash', 1, 3)],
    'trash of a hidden row': [
      () => many(ann, 'issues', 'trash', 1),
      () => bob.delete('/projects/1'),
    ],
    restore: [
      () => many(lead, 'issues', 'restore', 1, 3),
      () => ann.delete('/issues/1').then(() => bob.delete('/issues/3')),
    ],
    'restore with a new value': [
      () =>
        lead.post('/issues/1/-actions/restore', {
          data: { type: 'issues', id: '1', attributes: { key: 'Z' } },
        }),
      () => ann.delete('/issues/1').then(() => edit(ann, 2, { key: 'A' })),
    ],
    ban: [() => ban(lead)],
    'change of a ban': [
      () => ban(lead, { reason: 'Less', expiresAt: '2900-01-01T00:00:00Z' }),
      () => ban(boss),
    ],
    unban: [() => lead.action('members', 1, 'unban'), () => ban(boss)],
    update: [
      () =>
        ann.update('issues', 1, {
          attributes: { title: null },
          relationships: { project: refs('projects', 2)[0], labels: refs('labels', 2, 3) },
        }),
    ],
    attach: [() => ann.post(labels, { data: refs('labels', 2) })],
    detach: [() => ann.delete(labels, { data: refs('labels', 1) })],
    'move from the other side': [
      () => ann.post('/projects/2/relationships/issues', { data: refs('issues', 1) }),
    ],
    'batch that passes a unique value on': [
      () =>
        ann.atomic([
          { op: 'update', data: { type: 'issues', id: '1', attributes: { title: 'Old' } } },
          { op: 'remove', ref: { type: 'issues', id: '1' } },
          { op: 'update', data: { type: 'issues', id: '2', attributes: { key: 'A' } } },
        ]),
    ],
  }
  for (const [name, [act, prepare]] of Object.entries(cases)) {
    await tracker.reset()
    await prepare?.()
    const before = await tables()
    const done = await act()
    const after = await tables()
    t.strictNotSame(after, before, `${name} changes something`)
    const undone = await lead.undo(done)
    t.strictSame([undone.document.errors, await tables()], [undefined, before], `${name} undone`)
    const redone = await lead.undo(undone)
    t.strictSame([redone.document.errors, await tables()], [undefined, after], `${name} redone`)
    await lead.undo(redone)
    t.strictSame(await tables(), before, `${name} undone again`)
  }
})

t.test("a colleague's earlier trash stays, and is theirs alone again", async (t) => {
  await bob.action('issues', 2, 'trash', { reason: 'Duplicate' })
  const change = await many(ann, 'issues', 'trash', 1, 2)
  t.equal((await bob.action('issues', 2, 'restore')).statusCode, 403)
  t.strictSame(outcome(await ann.undo(change)), [
    { issues: 1, notes: 2 },
    skipped('issues', 2, 'trashed-by-another'),
  ])
  t.equal((await ann.action('issues', 2, 'restore')).statusCode, 403)
  t.equal((await bob.action('issues', 2, 'restore')).statusCode, 200)
})

t.test("a colleague's later trash stays, under their name", async (t) => {
  const change = await ann.action('issues', 1, 'trash', { reason: 'Mine' })
  await bob.action('issues', 1, 'trash', { reason: 'Duplicate' })
  const undone = await ann.undo(change)
  t.strictSame(outcome(undone), [{}, skipped('issues', 1, 'trashed-by-another')])
  t.hasStrict(await trashOf(1), { by: 'bob', reason: 'Duplicate' })
  await ann.undo(undone)
  t.hasStrict(await trashOf(1), { by: 'ann', reason: 'Mine' }, 'a redo puts the first back')
  t.equal((await bob.action('issues', 1, 'restore')).statusCode, 403)
})

t.test('an old undo does not lift a newer trash', async (t) => {
  const change = await ann.delete('/issues/1')
  await ann.action('issues', 1, 'restore')
  await bob.delete('/issues/1')
  t.strictSame(outcome(await ann.undo(change)), [{}, skipped('issues', 1, 'replaced')])
  t.strictSame(await tracker.hidden('issues'), hidden([1]))
})

t.test('a row whose parent has been trashed since returns with that parent', async (t) => {
  const change = await ann.delete('/issues/1')
  await bob.delete('/projects/1')
  t.strictSame(outcome(await ann.undo(change)), [{}, skipped('issues', 1, 'hidden')])
  await bob.action('projects', 1, 'restore')
  t.strictSame(await tracker.hidden('issues'), hidden())
})

t.test('the undo of a restore gives the row back to its trasher', async (t) => {
  await ann.action('issues', 1, 'trash', { reason: 'Mine' })
  await lead.undo(await lead.action('issues', 1, 'restore'))
  t.hasStrict(await trashOf(1), { by: 'ann', reason: 'Mine' })
  t.equal((await bob.action('issues', 1, 'restore')).statusCode, 403)
  const restored = await ann.action('issues', 1, 'restore')
  await bob.delete('/issues/1')
  await bob.action('issues', 1, 'restore')
  t.strictSame(outcome(await ann.undo(restored)), [{}, skipped('issues', 1, 'replaced')])
})

t.test('a ban that a later change has replaced stays', async (t) => {
  const first = await ban(lead, { expiresAt: '2900-01-01T00:00:00Z' })
  const second = await ban(boss, { expiresAt: null })
  const before = await tables()
  t.strictSame(outcome(await lead.undo(first)), [{}, skipped('members', 1, 'replaced')])
  t.strictSame(await tables(), before)
  await boss.undo(second)
  t.strictSame(outcome(await lead.undo(first)), [{ issues: 1, notes: 2 }, []])
})

t.test('a row that an unban left in the trash goes back under the ban', async (t) => {
  await ban(lead)
  await edit(ann, 2, { key: 'A' })
  const change = await lead.action('members', 1, 'unban')
  t.strictSame(await tracker.hidden('issues'), hidden([1]))
  t.equal((await lead.undo(change)).statusCode, 200)
  t.strictSame(await tracker.hidden('issues'), hidden([], [1]))
})

t.test('a ban that has run out does not return', async (t) => {
  await ban(lead)
  await sql("update members set ban_expires_at = '2020-01-01' where id = 1")
  const change = await lead.action('members', 1, 'unban')
  t.strictSame(outcome(await lead.undo(change)), [{}, skipped('members', 1, 'expired')])
})

t.test('an update is undone only while its fields are as it left them', async (t) => {
  const change = await edit(ann, 1, { title: 'Mine' })
  await edit(bob, 1, { key: 'Q' })
  const theirs = await edit(bob, 1, { title: 'Theirs' })
  const refused = await ann.undo(change)
  t.strictSame(outcome(refused), [409, 'changed-since'])
  t.strictSame(refused.document.errors?.[0].meta, { type: 'issues', id: '1', fields: ['title'] })
  const back = await edit(bob, 1, { title: 'Mine' })
  t.strictSame(outcome(await ann.undo(change)), [409, 'changed-since'], 'changed and changed back')
  for (const each of [back, theirs]) await bob.undo(each)
  t.strictSame(outcome(await ann.undo(change)), [{ issues: 1 }, []])
  t.strictSame(await sql('select key, title from issues where id = 1'), [
    { key: 'Q', title: 'One' },
  ])

  const another = await edit(ann, 2, { title: 'Mine' })
  await sql("update issues set title = 'By a script' where id = 2")
  t.strictSame(outcome(await ann.undo(another)), [409, 'changed-since'], 'changed without an entry')
})

t.test('a create is trashed', async (t) => {
  const change = await ann.create('members', { attributes: { name: 'New', pin: '1' } })
  const undone = await ann.undo(change)
  t.strictSame(outcome(undone), [{ members: 1 }, []])
  t.strictSame(await tracker.hidden('members'), hidden([10]))
  await ann.undo(undone)
  t.strictSame(await tracker.hidden('members'), hidden())
})

t.test('what cannot be undone says why, and changes nothing', async (t) => {
  const member = (attributes: object) => lead.update('members', 1, { attributes })
  const andThen = async (first: Promise<unknown>, next: () => Promise<unknown>) =>
    first.then((change) => next().then(() => change))
  const anonymize = () => lead.action('members', 1, 'anonymize')
  const erase = () => lead.action('issues', 1, 'force-delete')
  const cases: [RegExp, () => Promise<any>][] = [
    [/deleted rows for good/, erase],
    [/overwrote personal data/, anonymize],
    [/pin of members 1 is write-only/, () => member({ name: 'Pia', pin: '1' })],
    [/as it was shown/, () => member({ card: '0815' })],
    [/an erasure has cleared it/, () => andThen(member({ name: 'Pia' }), anonymize)],
    [/an erasure has cleared its entry/, () => andThen(ban(lead), anonymize)],
    [/deleted for good since/, () => andThen(lead.delete('/issues/1'), erase)],
    [/state of issues 1 is not writable/, () => lead.action('issues', 1, 'close')],
    [
      /where the new notes of issues 2 belonged/,
      () => lead.post('/issues/2/relationships/notes', { data: refs('notes', 1) }),
    ],
    [/labels cannot be trashed/, () => lead.create('labels', { attributes: { name: 'x' } })],
  ]
  for (const [why, act] of cases) {
    await tracker.reset()
    const change = await act()
    const before = await tables()
    const refused = await lead.undo(change)
    t.strictSame(outcome(refused), [409, 'cannot-undo'], String(why))
    t.match(refused.document.errors?.[0].detail, why)
    t.strictSame(await tables(), before)
  }
})

t.test("an erasure takes a ban's reason out of the notes too", async (t) => {
  await ban(lead, { reason: 'Called Mia Miller' })
  await lead.action('members', 1, 'unban')
  await lead.action('members', 1, 'anonymize')
  t.strictSame(await sql("select id from audit_events a where a::text like '%Miller%'"), [])
})

t.test('a row that has been erased since is skipped', async (t) => {
  const change = await many(ann, 'issues', 'trash', 2, 3)
  await lead.action('issues', 3, 'force-delete')
  t.strictSame(outcome(await ann.undo(change)), [{ issues: 1 }, skipped('issues', 3, 'erased')])
})

t.test('it is whole or absent, under the rules of each step', async (t) => {
  const change = await ann.atomic([
    { op: 'remove', ref: { type: 'issues', id: '1' } },
    { op: 'update', data: { type: 'projects', id: '1', attributes: { name: 'Web' } } },
  ])
  const taking = await edit(bob, 2, { key: 'A' })
  const before = await tables()
  const refused = await ann.undo(change)
  t.strictSame(outcome(refused), [409, 'restore-conflict'])
  t.match(refused.document.errors[0].detail, /Change one of the two first\.$/)
  t.strictSame(await tables(), before)
  await bob.undo(taking)
  t.strictSame(outcome(await bob.undo(change)), [403, 'forbidden'], 'the restore policy')
  t.strictSame(outcome(await visitor.undo(change)), [403, 'forbidden'], 'the update policy')
  t.strictSame(outcome(await guest.undo(change)), [401, 'unauthenticated'])
  refuseRestore = true
  t.equal((await ann.undo(change)).statusCode, 403, 'a hook')
  refuseRestore = false
  t.strictSame(await sql('select name from projects where id = 1'), [{ name: 'Web' }])
  t.strictSame(outcome(await ann.undo(await ban(lead))), [403, 'forbidden'], 'the ban policy')
})

t.test('a change to hidden rows answers as one that does not exist', async (t) => {
  const unknown = '00000000-0000-4000-8000-000000000000'
  const { body } = await ann.undo(unknown)
  for (const act of [
    () => lead.update('projects', 3, { attributes: { name: 'Sale' } }),
    () => lead.action('projects', 3, 'force-delete'),
  ]) {
    const change = await act()
    t.equal((await ann.undo(change)).body.replace(idOf(change), unknown), body)
  }
  t.strictSame(outcome(await ann.undo("1'; --")), [404, 'resource-not-found'])
  await tracker.reset()
  const partly = await ann.undo(await many(lead, 'projects', 'trash', 2, 3))
  t.strictSame(outcome(partly), [403, 'forbidden'])
  t.notMatch(partly.body, /projects 3/)
})

t.test('twice, or twice at once, is once', async (t) => {
  const change = await ann.delete('/issues/1')
  heard.length = 0
  const answers = await Promise.all([1, 2, 3].map(() => ann.undo(change)))
  t.strictSame(
    answers.map(({ statusCode }) => statusCode),
    [200, 200, 200],
  )
  t.equal(answers.filter(idOf).length, 1)
  t.strictSame(heard, ['restore 1'])
  await ann.undo(answers.find(idOf)!)
  t.strictSame(outcome(await ann.undo(change)), [{}, []], 'also after a redo')
  t.strictSame(await tracker.hidden('issues'), hidden([1]))
})

t.test('a request that would narrow the undo is refused', async (t) => {
  const path = `/changes/${idOf(await ann.delete('/issues/1'))}/-actions/undo`
  t.equal((await ann.post(path, { data: refs('issues', 2) })).statusCode, 400)
  t.equal((await ann.post(path, { meta: { dryRun: true } })).statusCode, 400)
  t.equal((await ann.post(path, { meta: { reason: 7 } })).statusCode, 422)
  t.strictSame(await tracker.hidden('issues'), hidden([1]))
})

t.test('a change of more than one page of entries', async (t) => {
  await sql('insert into notes (id, issue_id) select n, 2 from generate_series(10, 1210) n')
  const ids = Array.from({ length: 1201 }, (_, index) => index + 10)
  const { changeId } = await app.jsonapi.service({ actor: 'ann' }).trash('notes', ids)
  t.strictSame(outcome(await ann.undo(changeId!)), [{ notes: 1201 }, []])
})
