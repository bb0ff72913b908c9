// Today's example opens what a release stored, and undoes exactly what that release did.
import { readFile } from 'node:fs/promises'
import { join } from 'node:path'
import t from 'tap'
import { createDatabase } from '../support/database.js'
import { checkOut, RELEASES } from './releases.js'
import { runExample } from './running-example.js'
import { cutToShape, REASON, Site, storedRows } from './site.js'

/** Adds content, and returns the trashes and bans to make of it. They overlap on purpose. */
async function fill(site: Site) {
  for (const name of ['admin', 'moderator', 'alice', 'bob']) await site.signIn(name)
  for (const name of ['carol', 'dave', 'erin']) await site.signIn(name, 'register')

  const tag = await site.create('moderator', 'tags', { name: 'größe' })
  const writeThread = async (author: string, guest: string) => {
    const post = await site.create(
      author,
      'posts',
      { title: REASON, slug: `by-${author}`, content: 'Text', publishedAt: new Date() },
      { tags: [tag] },
    )
    const comment = await site.create(guest, 'comments', { content: 'First' }, { post })
    await site.create(author, 'comments', { content: 'Reply' }, { post, parent: comment })
    await site.create(guest, 'comments', { content: 'Second' }, { post })
    const review = await site.create(guest, 'reviews', { rating: 4 }, { post })
    const list = await site.create(author, 'lists', { name: 'Mine' }, { posts: [post] })
    await site.create(author, 'sites', { domain: `${author}.test`, name: REASON }, { tags: [tag] })
    return { post, comment, review, list }
  }
  const alices = await writeThread('alice', 'carol')
  const carols = await writeThread('carol', 'dave')
  await writeThread('dave', 'erin')
  await writeThread('erin', 'bob')

  const user = (name: string) => ({ type: 'users', id: site.ids[name] })
  return {
    trashedByStaff: alices.post,
    steps: [
      { by: 'carol', on: alices.comment, action: 'trash', undo: 'restore' },
      { by: 'dave', on: carols.review, action: 'trash', undo: 'restore' },
      { by: 'carol', on: carols.list, action: 'trash', undo: 'restore' },
      { by: 'moderator', on: tag, action: 'trash', undo: 'restore' },
      { by: 'moderator', on: alices.post, action: 'trash', undo: 'restore' },
      { by: 'moderator', on: user('carol'), action: 'ban', undo: 'unban' },
      { by: 'admin', on: user('dave'), action: 'trash', undo: 'restore' },
    ],
  }
}

/** Registers an account, bans it and trashes it. Returns its id. */
async function closeAccount(site: Site, name: string) {
  await site.signIn(name, 'register')
  for (const action of ['ban', 'trash'])
    await site.act('moderator', { type: 'users', id: site.ids[name] }, action)
  return site.ids[name]
}

/** Leaves Frank two banned accounts in the trash and a live one, all with one email. Returns the first. */
async function reuseBannedEmail(site: Site) {
  const first = await closeAccount(site, 'frank')
  await closeAccount(site, 'frank')
  await site.signIn('frank', 'register')
  return first
}

for (const release of RELEASES) {
  t.test(`the data of ${release.version} in today's example`, async (t) => {
    const folder = checkOut(t, release)
    const storage = { DATABASE_URL: await createDatabase(t), DATA_DIR: join(folder, '.data') }
    const sitesFile = () => readFile(join(storage.DATA_DIR, 'sites.json'), 'utf8')
    const site = new Site(await runExample(t, folder, storage))

    const { steps, trashedByStaff } = await fill(site)
    const tokenBeforeLiftedBan = site.tokens.erin
    await site.act('moderator', { type: 'users', id: site.ids.erin }, 'ban')
    await site.act('moderator', { type: 'users', id: site.ids.erin }, 'unban')
    await site.signIn('erin')
    await closeAccount(site, 'grace')
    // From format 2 on, a unique index keeps a banned account's email from being reused.
    const reused = release.format === 1 ? await reuseBannedEmail(site) : undefined
    const done = []
    for (const step of steps) {
      const liveBefore = await site.live()
      const { meta } = await site.act(step.by, step.on, step.action)
      done.push({ ...step, liveBefore, counts: meta.counts })
    }
    const resources = await site.everything()
    await site.example.stop()
    const rows = await storedRows(storage.DATABASE_URL)
    const sites = await sitesFile()

    site.example = await runExample(t, '.', storage)

    await t.test('nothing stored has changed', async (t) => {
      const moderation = rows.audit_events.filter(({ action }) => /trash|ban/.test(action))
      t.equal(moderation.length, steps.length + (reused ? 8 : 4))
      t.equal(rows.comments.length, 14)
      t.strictSame(cutToShape(await storedRows(storage.DATABASE_URL), rows), rows)
      t.equal(await sitesFile(), sites)
    })

    await t.test(
      'everything reads back, with the trash, the audit log and the sites',
      async (t) => {
        t.equal(resources.sites.length, 4)
        t.equal(resources['audit-events'].length, rows.audit_events.length)
        t.strictSame(cutToShape(await site.everything(), resources), resources)
      },
    )

    await t.test('tokens and passwords mean what they meant', async (t) => {
      t.equal(await site.statusOf(site.tokens.alice), 200, 'never banned')
      t.equal(await site.statusOf(site.tokens.carol), 403, 'banned')
      t.equal(await site.statusOf(site.tokens.dave), 401, 'trashed')
      t.equal(await site.statusOf(tokenBeforeLiftedBan), 401, 'from before a lifted ban')
      t.equal(await site.statusOf(site.tokens.erin), 200, 'from after a lifted ban')
      await site.signIn('erin')
      t.equal(await site.statusOf(site.tokens.erin), 200, 'from a new login')
    })

    await t.test(
      "a banned account's email is taken, and stays with whoever reused it",
      async (t) => {
        await t.rejects(site.signIn('grace', 'register'), /has an account already/)
        if (!reused) return
        await t.rejects(site.signIn('frank', 'register'), /has an account already/)
        await site.signIn('frank')
        t.equal(await site.statusOf(site.tokens.frank), 200)
        t.match(await site.attempt('admin', 'POST', `users/${reused}/-actions/restore`), {
          status: 409,
          body: {
            errors: [{ code: 'restore-conflict', meta: { fields: { length: 1, 0: 'email' } } }],
          },
        })
      },
    )

    await t.test('an author still cannot restore what staff trashed', async (t) => {
      const path = `posts/${trashedByStaff.id}/-actions/restore`
      t.equal((await site.attempt('alice', 'POST', path)).status, 403)
    })

    await t.test("an undo by id leaves the release's own trash, and its trasher", async (t) => {
      const undo = (name: string, { meta }) =>
        site.send(name, 'POST', `changes/${meta.changeId}/-actions/undo`, {})
      const inBin = async () => {
        const { data } = await site.send('admin', 'GET', 'bin?filter[type]=posts')
        return data.find(({ id }) => id === trashedByStaff.id).meta.trash
      }
      const before = await inBin()
      t.hasStrict(before, { by: site.ids.moderator, reason: REASON, changeId: null })
      const { meta } = await undo('alice', await site.act('alice', trashedByStaff, 'trash'))
      t.strictSame(meta.skipped, [{ ...trashedByStaff, reason: 'trashed-by-another' }])
      const putBack = await undo('admin', await site.act('admin', trashedByStaff, 'restore'))
      t.strictSame(await inBin(), { ...before, changeId: putBack.meta.changeId })
      const path = `posts/${trashedByStaff.id}/-actions/restore`
      t.equal((await site.attempt('alice', 'POST', path)).status, 403)
    })

    await t.test('each undo brings back what its trash or ban took, and no more', async (t) => {
      for (const { on, undo, liveBefore, counts } of done.toReversed()) {
        const { meta } = await site.act('admin', on, undo)
        t.strictSame(meta.counts, counts, `the counts of the ${undo} of ${on.type}/${on.id}`)
        t.strictSame(await site.live(), liveBefore, `what is live after it`)
      }
      t.equal(await site.statusOf(site.tokens.carol), 401, 'a token from before the ban is over')
      await site.signIn('carol')
      t.equal(await site.statusOf(site.tokens.carol), 200)
    })

    await t.test('an edit is logged, and an erasure reaches what the release logged', async (t) => {
      const { carol: id } = site.ids
      const logged = async () => {
        const query = `filter[subjectType]=users&filter[subjectId]=${id}&sort=id`
        const { data } = await site.send('admin', 'GET', `audit-events?${query}`)
        return data.map(({ attributes: { action, reason, changes } }) => [action, reason, changes])
      }
      const data = { type: 'users', id, attributes: { name: 'Caroline' } }
      await site.send('carol', 'PATCH', `users/${id}`, { data })
      t.strictSame(await logged(), [
        ['ban', REASON, null],
        ['unban', REASON, null],
        ['update', null, { name: { from: 'carol', to: 'Caroline' } }],
      ])
      await site.send('carol', 'POST', `users/${id}/-actions/anonymize`, {})
      t.strictSame(await logged(), [
        ['ban', null, null],
        ['unban', null, null],
        ['update', null, { name: {} }],
        ['anonymize', null, null],
      ])
      t.notMatch(await sitesFile(), /carol/)
    })
  })
}
