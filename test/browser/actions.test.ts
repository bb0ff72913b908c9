import t from 'tap'
import { startSite } from './site.js'

const { app, api, users, visit, addUser, addPost, statusOf } = await startSite(t)
const service = () => app.jsonapi.service({ actor: users.moderator })

t.test('a trash shows its counts first, and offers Undo', async (t) => {
  const post = await addPost('Undo me', { comments: 2 })
  const tab = await visit(t, users.moderator, { view: '?type=posts&q=Undo me' })
  await tab.button('Trash: post “Undo me”').click()
  t.strictSame(await tab.counts(), ['1 post', '2 comments'])
  await tab.button('Cancel').click()
  t.equal(await statusOf(post), 200)

  await tab.button('Trash: post “Undo me”').click()
  await tab.button('Move to trash').click()
  t.equal(await tab.notice('Moved'), 'Moved 1 post and 2 comments to the trash.')
  t.strictSame([await tab.titles(), await statusOf(post)], [[], 404])
  await tab.button('Undo').click()
  t.equal(await tab.notice('Restored'), 'Restored 1 post and 2 comments.')
  t.strictSame([await tab.titles(), await statusOf(post)], [['Undo me'], 200])
})

t.test('one row is restored, or deleted forever', async (t) => {
  const [kept, doomed] = [
    await addPost('Single kept'),
    await addPost('Single doomed', { comments: 3 }),
  ]
  await service().trash('posts', [kept.id, doomed.id])
  const tab = await visit(t, users.admin, { view: '?type=posts&q=Single&trashed=with' })
  await tab.button('Restore: post “Single kept”').click()
  await tab.notice('Restored')
  t.strictSame([await tab.status('Single kept'), await statusOf(kept)], ['Live', 200])
  await tab.button('Delete forever: post “Single doomed”').click()
  t.strictSame(await tab.counts(), ['1 post', '3 comments'])
  t.ok(await tab.button('Delete forever').isDisabled(), 'not before the word is typed')
  await tab.confirmWith('delete')
  t.equal(await tab.notice('Deleted'), 'Deleted 1 post and 3 comments forever.')
  t.strictSame([await tab.titles(), await tab.button('Undo').count()], [['Single kept'], 0])
})

t.test(
  'a selection is trashed, restored and deleted, and Undo touches only what was just trashed',
  async (t) => {
    const posts = [
      await addPost('Bulk 1', { comments: 1 }),
      await addPost('Bulk 2', { comments: 2 }),
      await addPost('Bulk 3'),
    ]
    const statuses = () => Promise.all(posts.map(statusOf))
    await service().trash('posts', posts[2].id)
    const tab = await visit(t, users.admin)
    await tab.open('?type=posts&q=Bulk&trashed=with')
    await tab.field('Select all on this page').check()
    await tab.button('Trash (2)').click()
    t.strictSame(await tab.counts(), ['2 posts', '3 comments'])
    await tab.button('Move to trash').click()
    await tab.notice('Moved')
    t.strictSame(await statuses(), [404, 404, 404])
    await tab.button('Undo').click()
    await tab.notice('Restored')
    t.strictSame(await statuses(), [200, 200, 404])

    await service().trash('posts', posts[1].id)
    await tab.open('?type=posts&q=Bulk&trashed=with')
    await tab.field('Select all on this page').check()
    await tab.button('Restore (2)').click()
    await tab.notice('Restored')
    t.strictSame(await statuses(), [200, 200, 200])

    for (const title of ['Bulk 1', 'Bulk 3']) await tab.field(`Select post “${title}”`).check()
    await tab.button('Delete forever (2)').click()
    t.strictSame(await tab.counts(), ['1 comment', '2 posts'])
    await tab.confirmWith('delete')
    await tab.notice('Deleted')
    t.strictSame(await tab.titles(), ['Bulk 2'])
  },
)

t.test('a taken value is explained, and the rest can be restored', async (t) => {
  const [old, free] = [await addPost('Clash old', { slug: 'clash' }), await addPost('Clash free')]
  await service().trash('posts', [old.id, free.id])
  await addPost('Newcomer', { slug: 'clash' })
  const explanation =
    'Post “Clash old” cannot come back, because a live post now has the same slug.'
  const tab = await visit(t, users.moderator, { view: '?type=posts&q=Clash&trashed=only' })
  await tab.field('Select all on this page').check()
  await tab.button('Restore (2)').click()
  t.strictSame([await tab.alert(), await statusOf(free)], [explanation, 404])
  await tab.button('Restore the rest').click()
  await tab.page.getByRole('heading', { name: 'Some rows stayed in the trash' }).waitFor()
  t.strictSame([await statusOf(old), await statusOf(free)], [404, 200])
  await tab.button('Change the slug of post “Clash old”').click()
  await tab.type('Slug', 'clash-no-more')
  await tab.dialog.waitFor({ state: 'detached' })
  t.equal(await statusOf(old), 200)
})

t.test('a blocked restore names the parent, and leads to it', async (t) => {
  const post = await addPost('Blocker', { comments: 1 })
  const { document } = await api.get(`/posts/${post.id}/comments`)
  await service().trash('comments', document.data[0].id)
  const tab = await visit(t, users.moderator, { view: '?type=comments&q=Blocker&trashed=only' })
  await service().trash('posts', post.id)
  await tab.button(/^Restore:/).click()
  t.equal(
    await tab.alert(),
    'Comment “Comment 1 on Blocker” cannot come back while post “Blocker” is in the trash. Restore that post first.',
  )
  await tab.dialog.getByRole('link').click()
  await tab.page.getByRole('heading', { name: 'Blocker', level: 1 }).waitFor()
  t.equal(await tab.dialog.count(), 0)
})

t.test('what someone else did meanwhile is told, and not undone', async (t) => {
  const [trashed, gone] = [await addPost('Race trashed'), await addPost('Race gone')]
  const tab = await visit(t, users.moderator, { view: '?type=posts&q=Race' })
  await tab.button('Trash: post “Race trashed”').click()
  await tab.counts()
  await service().trash('posts', trashed.id)
  await tab.button('Move to trash').click()
  t.match(await tab.alert(), /^Someone else has changed this.*Trashed.*By Moderator/s)
  t.equal(await tab.button('Undo').count(), 0)
  await tab.button('Cancel').click()

  await service().forceDelete('posts', gone.id)
  await tab.button('Trash: post “Race gone”').click()
  t.match(await tab.alert(), 'Post “Race gone” is no longer there')
  t.strictSame(await tab.titles(), [])
})

t.test('a ban needs a reason and hides content, and an unban brings it back', async (t) => {
  const user = await addUser('Troll')
  const post = await addPost('Bait', { author: user, comments: 2 })
  const tab = await visit(t, users.moderator, { view: '?type=users' })
  t.equal(await tab.row('Admin').getByRole('button').count(), 0, 'nothing for a protected account')
  t.equal(
    await tab.button('Ban: user “Moderator”').count(),
    0,
    'nobody is offered to ban themselves',
  )
  await tab.button('Ban: user “Troll”').click()
  t.strictSame(await tab.counts(), ['1 post', '2 comments'])
  await tab.type('Reason', '  ')
  t.equal(await tab.dialog.locator('input:invalid').count(), 1)
  await tab.type('Reason', 'Baiting')
  t.equal(await tab.notice('Banned'), 'Banned user “Troll”. Hid 1 post and 2 comments.')
  t.match(await tab.status('Troll'), /^Banned .*\s+“Baiting”$/)
  t.equal(await statusOf(post), 404)

  await tab.open('?type=posts&q=Bait&trashed=only')
  t.strictSame([await tab.titles(), await tab.button(/^Restore:/).count()], [['Bait'], 0])
  await tab.open('?type=users')
  await tab.field('Banned only').check()
  t.strictSame(await tab.titles(), ['Troll'])
  await tab.button('Unban: user “Troll”').click()
  await tab.button('Unban').click()
  t.equal(
    await tab.notice('Unbanned'),
    'Unbanned user “Troll”. Brought back 1 post and 2 comments.',
  )
  t.equal(await statusOf(post), 200)
})

t.test('a ban can be given an end', async (t) => {
  const guest = await addUser('Lodger')
  const tab = await visit(t, users.moderator, { view: '?type=users' })
  await tab.button('Ban: user “Lodger”').click()
  await tab.field('Reason').fill('Noise')
  await tab.field('Duration').selectOption('Until a date')
  await tab.field('Ends').fill('2099-06-15T12:00')
  await tab.button('Ban').click()
  await tab.page.getByText(/^Ends .*2099/).waitFor()
  const { document } = await api.as(users.moderator).get(`/users/${guest.id}`)
  t.match(document.data, { attributes: { banExpiresAt: /^2099-06-1/ } })
})

t.test('the audit log is newest first, with filters', async (t) => {
  const clerk = await addUser('Clerk', 'moderator')
  const post = await addPost('Audited', { comments: 1 })
  await api.as(clerk).request('POST', `/posts/${post.id}/-actions/trash`, {
    body: { meta: { reason: 'Needs a look' } },
  })
  await api.as(users.admin).request('POST', `/posts/${post.id}/-actions/restore`)
  const tab = await visit(t, users.moderator)
  const entries = async (): Promise<string[]> => {
    await tab.settled()
    return (await tab.page.locator('tbody tr').allInnerTexts()).map((text) =>
      text.split('\t').slice(1).join('|'),
    )
  }
  const both = [
    'Restored|Post “Audited”|Admin|—|1 post and 1 comment',
    'Trashed|Post “Audited”|Clerk|Needs a look|1 post and 1 comment',
  ]
  await tab.page.getByRole('link', { name: 'Audit log' }).click()
  t.strictSame((await entries()).slice(0, 2), both)

  await tab.field('Type').selectOption('Posts')
  await tab.type('Subject ID', String(post.id))
  t.strictSame(await entries(), both)
  await tab.field('Action').selectOption('Restored')
  t.strictSame(await entries(), [both[0]])
  await tab.open('?type=audit-events')
  await tab.pick('By', 'cler')
  t.strictSame([await entries(), tab.view.actor], [[both[1]], String(clerk.id)])

  const day = (await tab.page.locator('tbody time').getAttribute('datetime'))!.slice(0, 10)
  await tab.open('?type=audit-events')
  await tab.type('Reason', 'a look')
  await tab.type('From', day)
  await tab.type('To', day)
  t.strictSame(await entries(), [both[1]], 'both ends of the range count')
  await tab.type('To', '2001-01-01')
  await tab.page.getByRole('link', { name: 'Clear the filters' }).click()
  t.ok((await entries()).length > 2)
})

t.test('the keyboard alone can select, trash and undo', async (t) => {
  const post = await addPost('Keys')
  const tab = await visit(t, users.moderator)
  const { keyboard } = tab.page
  await tab.open('?type=posts&q=Keys')
  await tab.tabTo('Live')
  await keyboard.press('ArrowRight')
  await tab.settled()
  t.equal(tab.view.trashed, 'with')
  await tab.tabTo('Title')
  await keyboard.press('Enter')
  await tab.settled()
  t.equal(await tab.focused(), 'Title', 'the focus survives a new table')

  await tab.tabTo('Select post “Keys”')
  for (const key of ['Space', 'Enter', 'Enter']) await keyboard.press(key)
  await tab.counts()
  await keyboard.press('Escape')
  t.equal(await tab.focused(), 'Trash (1)', 'Escape gives the focus back')
  await keyboard.press('Enter')
  await tab.counts()
  await keyboard.type('By keyboard')
  await keyboard.press('Enter')
  await tab.notice('Moved')
  t.match(await tab.status('Keys'), 'By Moderator: “By keyboard”')
  t.equal(await tab.focused(), 'Undo')
  await keyboard.press('Enter')
  await tab.notice('Restored')
  t.equal(await statusOf(post), 200)
})
