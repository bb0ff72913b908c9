import { readFile } from 'node:fs/promises'
import t from 'tap'
import { startSite } from './site.js'
import { plain } from './tab.js'

const { app, api, orm, users, visit, addUser, addPost, statusOf } = await startSite(t)
const service = (actor = users.moderator) => app.jsonapi.service({ actor })
const pageOf = (type: string, { id }: { id: unknown }): string => `?type=${type}&record=${id}`
const read = async (path: string): Promise<any> =>
  (await api.as(users.admin).get(`${path}?filter[with-trashed]=true`)).document.data
const firstComment = async (post: { id: number }): Promise<any> =>
  (await read(`/posts/${post.id}/comments`))[0]

t.test('the overview has the days, what is due, and what is blocked', async (t) => {
  const [due, blocked] = [await addPost('Due soon'), await addPost('Stuck', { comments: 1 })]
  const undone = await addPost('Undone')
  await service().trash('posts', [due.id, undone.id])
  await service().restore('posts', undone.id)
  await service().ban((await addUser('Pest')).id, { reason: 'Spam' })
  // A trash in plain SQL leaves the comment live, and a purge takes no live row.
  const age = "update posts set deleted_at = now() - ? * interval '1 day' where id = ?"
  await orm.em.fork().execute(age, [26, due.id])
  await orm.em.fork().execute(age, [40, blocked.id])

  const tab = await visit(t, users.admin)
  t.equal(plain(await tab.page.locator('.totals').innerText()), 'Trashed 2 Restored 1 Banned 1')
  const bars = await tab.page.locator('.chart title').allTextContents()
  t.equal(bars.length, 30)
  t.ok(bars.some((bar) => bar.endsWith(': 2 deletions, 1 restore and 1 ban')))
  t.strictSame(await tab.items('To be purged this week'), ['1 post'], 'without the blocked one')
  t.match(await tab.items('Blocked purges'), [/^Post “Stuck” .*live/])
  await tab.link('Open in the bin').click()
  t.strictSame(await tab.titles(), ['Due soon', 'Stuck'])
})

t.test('the recycle bin has a row for each deletion, of any type', async (t) => {
  const [recipe, other] = [
    await addPost('Lost recipe', { comments: 2 }),
    await addPost('Lost cause', { comments: 1 }),
  ]
  await service(users.alice).trash('posts', recipe.id, { reason: 'By mistake' })
  await service().trash('comments', (await firstComment(other)).id)
  const tab = await visit(t, users.moderator, { view: '?view=bin' })
  await tab.type('Search', 'lost')
  const both = ['Comment 1 on Lost cause', 'Lost recipe']
  t.strictSame(await tab.titles(), both, 'newest first, and nothing that is only hidden')
  t.equal(
    plain(await tab.row('Lost recipe').innerText()),
    'Lost recipe Post 2 comments Alice TIME “By mistake” In 30 days TIME Restore',
  )
  await tab.button('2 comments').click()
  t.strictSame((await tab.items('Results')).sort(), [
    'Comment Comment 1 on Lost recipe',
    'Comment Comment 2 on Lost recipe',
  ])

  await tab.field('Type').selectOption('Comments')
  t.strictSame(await tab.titles(), [both[0]])
  await tab.field('Type').selectOption('Any')
  await tab.type('To', '2001-01-01')
  await tab.page.getByRole('heading', { name: 'No deletions match' }).waitFor()
  await tab.type('To', '')
  await tab.pick('By', 'ali')
  t.strictSame([await tab.titles(), await tab.field('By').inputValue()], [[both[1]], 'Alice'])
  await tab.button('Restore: post “Lost recipe”').click()
  t.equal(await tab.notice('Restored'), 'Restored 1 post and 2 comments.')
})

t.test('the recycle bin has pages', async (t) => {
  const ids = []
  for (let number = 1; number <= 26; number++) ids.push((await addPost(`Heap ${number}`)).id)
  await service().trash('posts', ids)
  const tab = await visit(t, users.moderator, { view: '?view=bin&q=heap' })
  const first = await tab.titles()
  await tab.button('Older').click()
  t.equal(new Set([...first, ...(await tab.titles())]).size, 26)
  await tab.button('Newest').click()
  t.strictSame(await tab.titles(), first)
  await service().forceDelete('posts', ids)
})

t.test("a record's page says why it is hidden, and lists its related records", async (t) => {
  const post = await addPost('Thread', { comments: 2 })
  const comment = await firstComment(post)
  await service().trash('comments', comment.id, { reason: 'Rude' })
  await service(users.alice).trash('posts', post.id)
  const tab = await visit(t, users.moderator, { view: pageOf('comments', comment) })
  t.strictSame(await tab.items('Why it is hidden'), [
    'It was trashed by Moderator on TIME. “Rude” Purge due in 30 days, on TIME',
    'Post “Thread” was trashed by Alice on TIME. Purge due in 30 days, on TIME Restore',
  ])
  t.notOk((await tab.actions()).includes('Restore'), 'not while its post is in the trash')
  await tab.button('Restore: post “Thread”').click()
  await tab.notice('Restored')
  t.ok((await tab.actions()).includes('Restore'))

  await tab.link('Thread', tab.part('Details')).click()
  await tab.link('Comments 2 1 live · 1 trashed').waitFor()
  t.strictSame(await tab.titles(), ['Comment 2 on Thread', 'Comment 1 on Thread'])
  await tab.field('In the trash').check()
  t.strictSame(await tab.titles(), ['Comment 1 on Thread'])
})

t.test('an edit shows each refusal on its field, and ends in the history', async (t) => {
  const post = await addPost('Tpyo', { slug: 'tpyo' })
  const { publishedAt } = (await read(`/posts/${post.id}`)).attributes
  const tab = await visit(t, users.moderator, { view: pageOf('posts', post) })
  const errorOf = (label: string) =>
    tab
      .field(label)
      .evaluate(
        (input) =>
          input.ownerDocument.getElementById(input.getAttribute('aria-describedby'))?.textContent,
      )
  await tab.button('Edit').click()
  await tab.field('Title').fill('')
  await tab.type('Slug', 'a b')
  await tab.dialog.locator('[aria-invalid]').first().waitFor()
  t.match([await errorOf('Title'), await errorOf('Slug')], [/^Title /, /^Slug has a character/])
  t.strictSame([await tab.focused(), await tab.page.getByRole('alert').count()], ['Title', 0])
  await tab.field('Title').fill('Typo')
  await tab.type('Slug', 'welcome')
  await tab.dialog.getByText(/taken/).waitFor()
  t.strictSame([await errorOf('Title'), await tab.focused()], [undefined, 'Slug'])
  await tab.type('Slug', 'tpyo')
  await tab.notice('Saved')
  t.strictSame(await tab.items('History'), [
    'Updated by Moderator TIME Title from Tpyo to Typo Undo',
  ])
  t.hasStrict((await read(`/posts/${post.id}`)).attributes, { title: 'Typo', publishedAt })
})

t.test("an edit never overwrites someone else's", async (t) => {
  const post = await addPost('Contested')
  const tab = await visit(t, users.moderator, { view: pageOf('posts', post) })
  await tab.button('Edit').click()
  const theirs = { title: 'Their title', content: 'Their text' }
  const data = { type: 'posts', id: String(post.id), attributes: theirs }
  await api.as(users.alice).request('PATCH', `/posts/${post.id}`, { body: { data } })
  await tab.type('Title', 'My title')
  t.match(await tab.alert(), 'Someone else has changed this')
  t.hasStrict((await read(`/posts/${post.id}`)).attributes, theirs)
  t.equal(await tab.field('Content').inputValue(), 'Their text')
  await tab.button('Save').click()
  t.equal(await tab.focused(), 'Keep theirs', 'nothing is saved before a choice')
  t.strictSame(await tab.dialog.locator('.version').allInnerTexts(), ['Their title', 'My title'])
  t.strictSame(await tab.dialog.locator('mark').allInnerTexts(), ['Their', 'My'])
  await tab.capture('clash')
  await tab.field('Use mine').check()
  await tab.button('Save').click()
  await tab.notice('Saved')
  t.hasStrict((await read(`/posts/${post.id}`)).attributes, { ...theirs, title: 'My title' })

  await tab.button('Undo this edit').first().click()
  await tab.button('Undo the edit').click()
  await tab.notice('Undid')
  t.hasStrict(
    (await read(`/posts/${post.id}`)).attributes,
    theirs,
    'the history takes an edit back',
  )
})

t.test('the form has a control for each kind of field', async (t) => {
  const [from, to] = [await addPost('Wrong place', { comments: 1 }), await addPost('Right place')]
  const comment = await firstComment(from)
  const tab = await visit(t, users.admin, {
    view: pageOf('comments', comment),
    timezoneId: 'Asia/Tokyo',
  })
  async function edit(view: string, fill: () => Promise<unknown>): Promise<void> {
    await tab.open(view)
    await tab.button('Edit').click()
    await fill()
    await tab.button('Save').click()
    await tab.notice('Saved')
  }
  await edit(pageOf('comments', comment), () => tab.pick('Post', 'right pl'))
  t.equal((await read(`/comments/${comment.id}`)).relationships.post.data.id, String(to.id))

  await service().trash('posts', from.id)
  await edit(pageOf('posts', from), () => tab.field('Published').fill('2030-01-02T09:00'))
  t.hasStrict((await read(`/posts/${from.id}`)).attributes, {
    publishedAt: '2030-01-02T00:00:00.000Z',
  })
  t.equal(await statusOf(from), 404, 'a trashed record is edited where it lies')

  const [review] = await read('/reviews')
  await edit(pageOf('reviews', review), () => tab.field('Rating').fill('3'))
  t.equal((await read(`/reviews/${review.id}`)).attributes.rating, 3)

  const user = await addUser('Helper')
  await edit(pageOf('users', user), async () => {
    t.equal(await tab.field('Password').getAttribute('type'), 'password')
    await tab.field('Role').selectOption('moderator')
  })
  t.equal((await read(`/users/${user.id}`)).attributes.role, 'moderator')
  await tab.open(pageOf('users', users.admin))
  t.strictSame(await tab.actions(), ['Edit', 'Export'], 'a protected account')
  await tab.button('Edit').click()
  t.strictSame(await tab.dialog.locator('label').allTextContents(), ['Name', 'Email', 'Password'])
})

t.test('the keyboard alone finds a deletion, and restores it under a new value', async (t) => {
  const old = await addPost('First comer', { slug: 'taken' })
  await service().trash('posts', old.id)
  await addPost('Second comer', { slug: 'taken' })
  const tab = await visit(t, users.moderator)
  const { keyboard } = tab.page
  await tab.tabTo('Recycle bin')
  await keyboard.press('Enter')
  await tab.tabTo('Search')
  await keyboard.type('first comer\n')
  await tab.settled()
  await tab.tabTo('First comer')
  await keyboard.press('Enter')
  await tab.settled()
  await tab.tabTo('Restore')
  await keyboard.press('Enter')
  await tab.dialog.getByText('a live post now has the same slug').waitFor()
  t.strictSame(
    [await tab.dialog.locator('label').allTextContents(), await tab.focused()],
    [['Slug'], 'Slug'],
  )
  await keyboard.press('End')
  await keyboard.type('-2\n')
  t.equal(await tab.notice('Restored'), 'Restored 1 post.')
  t.hasStrict((await read(`/posts/${old.id}`)).attributes, { slug: 'taken-2', deletedAt: null })
  t.ok(await tab.page.evaluate("document.querySelector('main').contains(document.activeElement)"))
})

t.test('a collision further down a cascade is mended there, and the restore goes on', async (t) => {
  const user = await addUser('Returner')
  const post = await addPost('Left behind', { author: user, slug: 'wanted' })
  await service().trash('users', user.id)
  await addPost('Squatter', { slug: 'wanted' })
  const tab = await visit(t, users.moderator, { view: pageOf('users', user) })
  await tab.button('Restore').click()
  await tab.button('Change the slug of post “Left behind”').click()
  await tab.type('Slug', 'wanted-too')
  t.equal(await tab.notice('Restored'), 'Restored 1 user and 1 post.')
  t.equal(await statusOf(post), 200)
})

t.test("a user's page has their content, their bans, and all that can be done", async (t) => {
  const user = await addUser('Mallory')
  const [, gone] = [
    await addPost('Kept', { author: user }),
    await addPost('Gone', { author: user }),
  ]
  await service(user).trash('posts', gone.id)
  await service().ban(user.id, { reason: 'First offence' })
  await service(users.admin).unban(user.id)
  const tab = await visit(t, users.admin, { view: pageOf('users', user) })
  t.strictSame(await tab.actions(), [
    'Edit',
    'Export',
    'Ban',
    'Trash',
    'Anonymize',
    'Delete forever',
  ])
  t.ok(await tab.link('Posts 2 1 live · 1 trashed').isVisible())
  t.strictSame(await tab.items('Bans'), [
    'Unbanned by Admin TIME',
    'Banned by Moderator TIME “First offence” Until it is lifted',
  ])
  t.strictSame(await tab.items('What they did'), ['Trashed post “Gone” TIME'])

  await tab.button('Ban').click()
  await tab.counts()
  await tab.field('Duration').selectOption('1 week')
  await tab.type('Reason', 'Again')
  await tab.notice('Banned')
  const { banExpiresAt } = (await read(`/users/${user.id}`)).attributes
  t.equal(Math.round((Date.parse(banExpiresAt) - Date.now()) / 86_400_000), 7)
  t.match(await tab.items('This account is banned'), [/by Admin on TIME. “Again” Ends TIME/])
  t.ok(await tab.link('Posts 2 1 trashed · 1 hidden').isVisible())
  await tab.button('Unban').click()
  await tab.button('Unban', tab.dialog).click()
  await tab.notice('Unbanned')

  const [download] = await Promise.all([
    tab.page.waitForEvent('download'),
    tab.button('Export').click(),
  ])
  const { data } = JSON.parse(await readFile(await download.path(), 'utf8'))
  t.strictSame(data.map(({ attributes }) => attributes.name ?? attributes.title).sort(), [
    'Gone',
    'Kept',
    'Mallory',
  ])

  await tab.button('Anonymize').click()
  t.match((await tab.counts()).join('\n'), /^Email: .*^Name: Mallory\nRole: member$/ms)
  await tab.type('To confirm, type “anonymize Mallory”', 'anonymize')
  t.ok(await tab.button('Anonymize', tab.dialog).isDisabled())
  await tab.confirmWith('anonymize Mallory')
  await tab.notice('Anonymized')
  t.equal(await tab.page.title(), 'Deleted user · Moderation')

  await tab.button('Delete forever').click()
  t.strictSame(await tab.counts(), ['1 user', '2 posts'])
  await tab.confirmWith('delete Deleted user')
  t.equal(await tab.notice('Deleted'), 'Deleted 1 user and 2 posts forever.')
  t.strictSame(tab.view, { type: 'users' })
})

t.test('a preview names what blocks a removal', async (t) => {
  const post = await addPost('Pinned')
  await orm.em
    .fork()
    .execute(
      `create table pins (post_id integer references posts); insert into pins values (${post.id})`,
    )
  // A purge reads the foreign keys anew.
  await service().purge({ dryRun: true })
  const tab = await visit(t, users.admin, { view: pageOf('posts', post) })
  await tab.button('Delete forever').click()
  t.match(await tab.alert(), /^Some pins still refer to post “Pinned”/)
  await tab.confirmWith('delete')
  t.strictSame(
    [await tab.button('Delete forever', tab.dialog).isDisabled(), await statusOf(post)],
    [true, 200],
  )
})
