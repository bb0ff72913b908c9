import t from 'tap'
import { startSite } from './site.js'
import { plain } from './tab.js'

const { app, users, visit, addUser, addPost } = await startSite(t)
const service = (actor = users.moderator) => app.jsonapi.service({ actor })

t.test('a ban with its changes, and a trash of several rows, each show as one', async (t) => {
  const user = await addUser('Pest')
  await service().ban(user.id, { reason: 'Spam', expiresAt: new Date('2090-01-01Z') })
  await service(users.admin).ban(user.id, { reason: 'More', expiresAt: new Date('2091-01-01Z') })
  await service(users.admin).ban(user.id, { reason: 'For good', expiresAt: null })
  const posts = [await addPost('A', { comments: 1 }), await addPost('B', { comments: 2 })]
  await service().trash(
    'posts',
    posts.map(({ id }) => id),
  )

  const tab = await visit(t, users.admin, { view: `?type=users&record=${user.id}` })
  t.strictSame(await tab.items('Bans'), [
    'Ban changed by Admin TIME “For good” Until it is lifted',
    'Ban changed by Admin TIME “More” Until TIME',
    'Banned by Moderator TIME “Spam” Until TIME',
  ])
  t.match(await tab.part('Bans').innerText(), /2091.*2090/s)
  t.match((await tab.items('This account is banned')).join(), 'banned by Moderator')

  await tab.link('Audit log').click()
  await tab.settled()
  const [trashed, changed] = (await tab.page.locator('tbody tr').allInnerTexts()).map(plain)
  t.equal(trashed, 'TIME Trashed 2 posts: B, A Moderator — 2 posts and 3 comments')
  t.match(changed, /^TIME Ban changed Until it is lifted User “Pest” Admin/)
  await tab.link('A').click()
  await tab.part('Why it is hidden').waitFor()
  t.strictSame(await tab.items('History'), [
    'Trashed by Moderator TIME One of 2 posts. In all: 2 posts and 3 comments',
  ])
})
