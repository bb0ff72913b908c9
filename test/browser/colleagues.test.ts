// The person at the browser is a moderator or an admin, and their colleague acts through the service.
import t from 'tap'
import { Comment } from '../../example/entities.js'
import { startSite } from './site.js'
import { plain } from './tab.js'

const { app, api, orm, users, visit, tokenOf, addUser, addPost, statusOf } = await startSite(t)
const colleague = () => app.jsonapi.service({ actor: users.admin })
const attributesOf = async (path: string): Promise<any> =>
  ((await api.as(users.admin).get(path)).document.data as any).attributes

t.test("Undo leaves a colleague's trash, and can be tried again", async (t) => {
  const posts = [await addPost('Pair 1'), await addPost('Pair 2')]
  const tab = await visit(t, users.moderator, { view: '?type=posts&q=Pair' })
  await tab.field('Select all on this page').check()
  await tab.button('Trash (2)').click()
  await tab.button('Move to trash').click()
  await tab.notice('Moved')
  await colleague().trash('posts', posts[1].id)
  await tab.page.route('**/undo', (route) => route.abort(), { times: 1 })
  await tab.button('Undo').click()
  t.match(await tab.alert(), 'could not be reached')
  await tab.button('Close').click()
  await tab.button('Undo').click()
  t.equal(
    await tab.notice('Restored'),
    'Restored 1 post. Post “Pair 2” stays in the trash, because someone else has trashed it too.',
  )
  t.strictSame(await Promise.all(posts.map(statusOf)), [200, 404])
})

t.test(
  'a ban from a stale page is refused, and a change starts from the present ban',
  async (t) => {
    const { id } = await addUser('Rowdy')
    const tab = await visit(t, users.admin, { view: `?type=users&record=${id}` })
    await colleague().ban(id, { reason: 'Threats', expiresAt: new Date('2090-01-02T03:04:05Z') })
    await tab.button('Ban').click()
    await tab.field('Duration').selectOption('1 day')
    await tab.type('Reason', 'Noise')
    t.match(plain(await tab.alert()), /nothing was done.* Banned TIME Ends TIME “Threats”$/)
    await tab.capture('outdated')
    await tab.button('Cancel').click()

    await tab.button('Change ban').click()
    t.strictSame(
      [await tab.field('Reason').inputValue(), await tab.field('Ends').inputValue()],
      ['Threats', '2090-01-02T03:04'],
    )
    await tab.type('Ends', '20277-01-02T03:04')
    t.equal(await tab.dialog.locator('input:invalid').count(), 1)
    await tab.field('Duration').selectOption('Until it is lifted')
    await tab.button('Change ban', tab.dialog).click()
    await tab.notice('Changed')
    t.equal((await attributesOf(`/users/${id}`)).banExpiresAt, null)

    await tab.button('Change ban').click()
    await tab.button('Change ban', tab.dialog).click()
    await tab.notice('Nothing was changed')
    t.equal((await tab.items('Bans')).length, 2)
  },
)

t.test('a restore asks before it lifts a second trashing', async (t) => {
  const post = await addPost('Twice')
  await app.jsonapi.service({ actor: users.admin }).trash('posts', post.id)
  const tab = await visit(t, users.admin, { view: '?view=bin&q=Twice' })
  await app.jsonapi.service({ actor: users.moderator }).trash('posts', post.id, { reason: 'Spam' })
  await tab.button('Restore: post “Twice”').click()
  t.match(plain(await tab.dialog.innerText()), 'Moderator has trashed post “Twice” too. “Spam”')
  t.equal(await statusOf(post), 404)
  await tab.button('Restore anyway').click()
  t.equal(await tab.notice('Restored'), 'Restored 1 post.')
})

t.test('Delete forever asks again when rows were added', async (t) => {
  const post = await addPost('Growing')
  const tab = await visit(t, users.admin, { view: `?type=posts&record=${post.id}` })
  await tab.button('Delete forever').click()
  t.strictSame(await tab.counts(), ['1 post'])
  const em = orm.em.fork()
  em.create(Comment, { content: 'Late', post: post.id, author: users.bob.id })
  await em.flush()
  await tab.confirmWith('delete')
  t.match(await tab.alert(), 'confirm again')
  t.strictSame([await tab.counts(), await statusOf(post)], [['1 comment', '1 post'], 200])
  await tab.confirmWith('delete')
  t.equal(await tab.notice('Deleted'), 'Deleted 1 post and 1 comment forever.')
})

t.test('a double click restores one row, and the rest of the matches go at once', async (t) => {
  const other = await addPost('Elsewhere')
  const thread = await addPost('Heap thread', { comments: 2 })
  const [spam, good] = [await addPost('Heap spam'), await addPost('Heap good')]
  const [comment] = (await api.get(`/posts/${thread.id}/comments`)).document.data as any[]
  await colleague().trash('comments', comment.id)
  for (const { id } of [other, thread, spam, good]) await colleague().trash('posts', id)
  const statuses = () => Promise.all([other, thread, spam, good].map(statusOf))
  const tab = await visit(t, users.admin, { view: '?view=bin&q=heap' })
  t.match(await tab.row(comment.attributes.content).innerText(), 'First restore post “Heap thread”')
  await tab.capture('whole-bin')

  const { mouse } = tab.page
  await tab.button('Restore: post “Heap good”').hover()
  await mouse.down()
  await mouse.up()
  await tab.notice('Restored')
  await mouse.down({ clickCount: 2 })
  await mouse.up({ clickCount: 2 })
  await tab.button('Restore all').click()
  t.strictSame(await tab.counts(), ['2 comments', '2 posts'], 'the spam is still there')
  const late = await addPost('Heap late')
  await colleague().trash('posts', late.id)
  await tab.button('Restore all', tab.dialog).click()
  t.match(await tab.alert(), 'confirm again')
  t.strictSame([await tab.counts(), await statusOf(spam)], [['2 comments', '3 posts'], 404])
  await tab.button('Restore all', tab.dialog).click()
  t.equal(await tab.notice('Restored 3'), 'Restored 3 posts and 2 comments.')
  t.strictSame(await statuses(), [404, 200, 200, 200])

  await colleague().trash('posts', [thread.id, spam.id])
  await tab.open('?view=bin&q=heap')
  await tab.button('Empty').click()
  t.strictSame(await tab.counts(), ['2 comments', '2 posts'])
  await tab.confirmWith('empty')
  t.equal(await tab.notice('Deleted'), 'Deleted 2 posts and 2 comments forever.')
  t.strictSame((await colleague().restore('posts', other.id)).counts, { posts: 1 })
})

t.test('an edit outlasts Escape, Back, an expired token and an open picker', async (t) => {
  const post = await addPost('Draft', { comments: 1 })
  const tab = await visit(t, users.admin, { view: '?type=comments&q=Draft' })
  await tab.link('Comment 1 on Draft').click()
  await tab.button('Edit').click()
  await tab.field('Content').fill('Reworded')
  for (const leave of [() => tab.page.keyboard.press('Escape'), () => tab.page.goBack()]) {
    await leave()
    await tab.button('Keep editing').click()
  }

  const claims = {
    ...app.jsonapi.tokenClaims(users.admin),
    iat: Math.floor(Date.now() / 1000) - 60,
  }
  const expired = app.jwt.sign(claims, { expiresIn: '1s' })
  const authorization = `Bearer ${expired}`
  await tab.page.route(
    (url) => url.pathname.includes('/comments/'),
    (route) => route.continue({ headers: { ...route.request().headers(), authorization } }),
    { times: 1 },
  )
  await tab.button('Save').click()
  t.match(await tab.alert(), /^Your session has ended.*unsaved edit/)
  await tab.pasteToken(tokenOf(users.admin))
  await tab.field('Post').press('ArrowDown')
  await tab.dialog.getByRole('listbox').waitFor()
  await tab.button('Save').click()
  await tab.notice('Saved')
  const { document } = await api.get(`/posts/${post.id}/comments`)
  t.equal((document.data as any)[0].attributes.content, 'Reworded')
})
