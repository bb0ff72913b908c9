import t from 'tap'
import { startSite } from './site.js'

const { app, api, users, visit, addUser, addPost } = await startSite(t)

t.test('the dialogs say what goes, what stays, and who reads the reason', async (t) => {
  const [user, pest] = [await addUser('Mallory'), await addUser('Pest')]
  await api.as(user).create('sites', { attributes: { domain: 'mallory.test', name: 'Mine' } })
  const attributes = { title: 'Hers', slug: 'hers', content: 'Text' }
  await api.as(user).create('posts', { attributes })
  await app.jsonapi.service({ actor: user }).ban(pest.id, { reason: 'Spam' })

  const tab = await visit(t, users.admin, { view: `?type=users&record=${user.id}` })
  await tab.button('Anonymize').click()
  const items = await tab.counts()
  for (const item of [
    'Name: Mallory',
    '1 site',
    'The values and reasons in 1 entry of the log about posts',
    'The reason of 1 ban that it made, still in force',
  ])
    t.ok(items.includes(item), item)
  t.match(await tab.dialog.innerText(), /This stays\s+1 post, with any personal data/i)
  t.match(await tab.dialog.innerText(), 'This reason stays in the audit log.')

  await tab.button('Cancel').click()
  await tab.button('Delete forever').click()
  t.strictSame(await tab.counts(), ['1 post', '1 site', '1 user'])
  t.match(await tab.dialog.innerText(), 'every reason that an erased account gave')

  const post = await addPost('Rude')
  const other = await visit(t, users.moderator, { view: `?type=posts&record=${post.id}` })
  await other.button('Trash').click()
  t.match(await other.dialog.innerText(), 'Anyone who sees it in the trash can read the reason')
})
