// Today's example opens what format 2 added: timed bans, history and anonymized rows.
import { join } from 'node:path'
import t from 'tap'
import { createDatabase, runSql } from '../support/database.js'
import { checkOut, RELEASES } from './releases.js'
import { runExample } from './running-example.js'
import { cutToShape, REASON, Site, storedRows } from './site.js'

const DAY_MS = 86_400_000

for (const release of RELEASES.filter(({ format }) => format >= 2)) {
  t.test(`the bans, history and erasures of ${release.version} in today's example`, async (t) => {
    const folder = checkOut(t, release)
    const storage = { DATABASE_URL: await createDatabase(t), DATA_DIR: join(folder, '.data') }
    const site = new Site(await runExample(t, folder, storage))
    const user = (name: string) => ({ type: 'users', id: site.ids[name] })
    const edit = (name: string, { type, id }, attributes: object) =>
      site.send(name, 'PATCH', `${type}/${id}`, { data: { type, id, attributes } })
    const writePost = (name: string) =>
      site.create(name, 'posts', { title: `By ${name}`, slug: name, content: 'Text' })
    async function logOf({ type, id }) {
      const query = `filter[subjectType]=${type}&filter[subjectId]=${id}&sort=id`
      const { data } = await site.send('admin', 'GET', `audit-events?${query}`)
      return data.map(({ attributes }) => attributes)
    }

    for (const name of ['admin', 'moderator']) await site.signIn(name)
    for (const name of ['carol', 'dave', 'zelda']) await site.signIn(name, 'register')

    const edited = await writePost('carol')
    await edit('carol', edited, { title: REASON })
    await edit('carol', user('carol'), { name: 'Caroline' })

    await edit('zelda', user('zelda'), { name: 'Zelda Z' })
    await site.send('zelda', 'POST', `users/${site.ids.zelda}/-actions/anonymize`, {})

    const bannedPost = await writePost('dave')
    const liveBeforeBan = await site.live()
    const expiresAt = new Date(Date.now() + DAY_MS).toISOString()
    await site.act('moderator', user('dave'), 'ban', { expiresAt })

    const resources = await site.everything()
    await site.example.stop()
    const rows = await storedRows(storage.DATABASE_URL)

    site.example = await runExample(t, '.', storage)

    await t.test('nothing stored has changed, and everything reads back', async (t) => {
      t.strictSame(cutToShape(await storedRows(storage.DATABASE_URL), rows), rows)
      t.strictSame(cutToShape(await site.everything(), resources), resources)
    })

    await t.test('a history goes on from where it was', async (t) => {
      await edit('carol', edited, { title: 'Third' })
      const log = await logOf(edited)
      t.strictSame(
        log.map(({ action }) => action),
        ['create', 'update', 'update'],
      )
      t.strictSame(log[1].changes.title, { from: 'By carol', to: REASON })
      t.strictSame(log[2].changes.title, { from: REASON, to: 'Third' })
    })

    await t.test('an anonymized account stays closed and nameless', async (t) => {
      const { data } = await site.send('admin', 'GET', `users/${site.ids.zelda}`)
      t.equal(data.attributes.name, 'Deleted user')
      t.equal(await site.statusOf(site.tokens.zelda), 401)
      t.equal((await logOf(user('zelda'))).at(-1).action, 'anonymize')
      t.notMatch(JSON.stringify(await storedRows(storage.DATABASE_URL)), /zelda/i)
    })

    await t.test("an erasure reaches the release's history", async (t) => {
      t.match(JSON.stringify(await logOf(user('carol'))), /Caroline/)
      await site.send('carol', 'POST', `users/${site.ids.carol}/-actions/anonymize`, {})
      t.notMatch(JSON.stringify(await storedRows(storage.DATABASE_URL)), /Caroline/)
    })

    await t.test('a timed ban holds until its end, and then gives back what it took', async (t) => {
      const { data } = await site.send('admin', 'GET', `users/${site.ids.dave}`)
      t.equal(data.attributes.banExpiresAt, expiresAt)
      await t.rejects(site.signIn('dave'), /user-banned/)
      t.equal((await site.live()).posts.includes(bannedPost.id), false)

      const twoDaysPass = `update users set banned_at = banned_at - interval '2 days',
        ban_expires_at = ban_expires_at - interval '2 days' where ban_expires_at is not null`
      await runSql(storage.DATABASE_URL, twoDaysPass)
      await site.signIn('dave')
      t.equal(await site.statusOf(site.tokens.dave), 200)
      t.strictSame(await site.live(), liveBeforeBan)
    })
  })
}
