import type { Route } from 'playwright-core'
import t from 'tap'
import { startSite } from './site.js'

const { app, users, visit, addUser, addPost } = await startSite(t)
const numbered = (number: number): string => `Thread ${String(number).padStart(2, '0')}`
for (let number = 1; number <= 21; number++) await addPost(numbered(number), { comments: 1 })
const spammer = await addUser('Spammer')
await addPost('Cheap watches', { author: spammer })
const offTopic = await addPost('100% off_topic', { comments: 1 })
await app.jsonapi
  .service({ actor: users.moderator })
  .trash('posts', offTopic.id, { reason: 'Wrong forum' })
await app.jsonapi.service({ actor: users.moderator }).ban(spammer.id, { reason: 'Spam' })

t.test('each soft-deletable resource has a table', async (t) => {
  const tab = await visit(t, users.admin)
  const links = tab.page.getByRole('navigation', { name: 'Sections' }).getByRole('link')
  const names = (await links.allTextContents()).slice(2)
  t.strictSame(names, ['Users', 'Posts', 'Comments', 'Reviews', 'Lists', 'Tags', 'Audit log'])
  for (const name of names.slice(0, -1)) {
    await links.getByText(name).click()
    await tab.field('With trashed').check()
    t.ok((await tab.titles()).length > 0, name)
    t.equal(await tab.page.title(), `${name} · Moderation`)
  }
})

t.test('pages, order, search and filter are in the URL', async (t) => {
  const tab = await visit(t, users.moderator, { view: '?type=posts' })
  t.equal((await tab.titles())[0], numbered(21), 'newest first')
  await tab.field('Search posts').pressSequentially('thread')
  await tab.page.waitForURL(/q=thread/)
  t.equal(await tab.pager(), '1–20 of 21 posts')
  t.equal(await tab.focused(), 'Search posts')
  await tab.button('Title').click()
  t.equal((await tab.titles())[0], numbered(1))
  await tab.button('Title').click()
  await tab.settled()
  t.equal(
    await tab.page.getByRole('columnheader', { name: 'Title' }).getAttribute('aria-sort'),
    'descending',
  )
  await tab.button('Next').click()
  t.strictSame(await tab.titles(), [numbered(1)])
  t.strictSame(tab.view, {
    type: 'posts',
    q: 'thread',
    sort: '-title',
    'page[number]': '2',
    'page[size]': '20',
  })

  await tab.page.reload()
  t.equal(await tab.pager(), '21–21 of 21 posts')
  t.equal(await tab.field('Search posts').inputValue(), 'thread')
  await tab.field('Only trashed').check()
  t.strictSame(
    tab.view,
    { type: 'posts', q: 'thread', sort: '-title', trashed: 'only' },
    'a new filter starts on the first page',
  )
  await tab.page.getByRole('heading', { name: 'No posts match' }).waitFor()
  await tab.page.goBack()
  await tab.row(numbered(1)).waitFor()
  t.ok(await tab.field('Live').isChecked())
})

t.test('cursor pages go both ways', async (t) => {
  const tab = await visit(t, users.moderator, { view: '?type=comments' })
  const first = await tab.titles()
  t.ok(await tab.button('Previous').isDisabled())
  await tab.button('Next').click()
  t.strictSame(await tab.titles(), [`Comment 1 on ${numbered(1)}`, 'Hello, Bob.', 'Hello!'])
  t.ok(tab.view['page[after]'])
  await tab.button('Previous').click()
  t.strictSame(await tab.titles(), first)
})

t.test('a search takes text as text, in every field or the chosen one', async (t) => {
  const tab = await visit(t, users.moderator, { view: '?type=posts&trashed=with' })
  await tab.type('Search posts', '% OFF_')
  t.strictSame(await tab.titles(), ['100% off_topic'])
  await tab.type('Search posts', 'all about cheap')
  t.strictSame(await tab.titles(), ['Cheap watches'], 'by its content')
  await tab.type('Search posts', offTopic.slug)
  t.strictSame(await tab.titles(), ['100% off_topic'], 'by its slug')
  await tab.field('Search in').selectOption('in Author')
  await tab.type('Search posts', 'spam')
  t.strictSame(await tab.titles(), ['Cheap watches'])
  await tab.field('Search in').selectOption('in ID')
  await tab.page.getByRole('heading', { name: 'No posts match' }).waitFor()
  await tab.type('Search posts', String(offTopic.id))
  t.strictSame(await tab.titles(), ['100% off_topic'])
})

t.test('a trashed row says when, by whom, why, what hides it and when it goes', async (t) => {
  const tab = await visit(t, users.moderator, { view: '?type=posts&trashed=only' })
  t.strictSame(await tab.titles(), ['100% off_topic', 'Cheap watches'])
  t.match(
    await tab.status('100% off_topic'),
    /^Trashed \w+ \d+, \d{4}.*\s+By Moderator: “Wrong forum”\s+Purge due in 30 days, on \w+ \d+, \d{4}$/,
  )
  t.match(
    await tab.status('Cheap watches'),
    /Hidden by the ban of user “Spammer”\s+Kept while the ban stands$/,
  )
  await tab.open('?type=comments&trashed=only')
  t.match(
    await tab.status('Comment 1 on 100% off_topic'),
    /Hidden by trashed post “100% off_topic”\s+Purge due in 30 days/,
  )
  await tab.page.getByRole('link', { name: 'post “100% off_topic”' }).click()
  t.match(
    await tab.part('Details').innerText(),
    'All about 100% off_topic.',
    'the link leads to the parent',
  )
})

t.test('loading, empty and error states', async (t) => {
  const tab = await visit(t, users.moderator)
  const { page } = tab
  await tab.open('?type=tags&trashed=only')
  t.ok(await page.getByRole('heading', { name: 'The trash is empty' }).isVisible())

  let hold: (route: Route) => void
  const held = new Promise<Route>((resolve) => (hold = resolve))
  await page.route('**/v1/lists?*', (route) => hold(route), { times: 1 })
  await page.getByRole('link', { name: 'Lists' }).click()
  const route = await held
  t.equal(await page.getByRole('region', { name: 'Results' }).getAttribute('aria-busy'), 'true')
  t.equal(await page.getByText('Loading…').count(), 1)
  await route.abort()
  t.match(await tab.alert(), 'The server could not be reached')
  await page.route(
    '**/v1/lists?*',
    (each) => each.fulfill({ status: 502, body: '<h1>Bad gateway</h1>' }),
    { times: 1 },
  )
  await tab.button('Try again').click()
  await tab.settled()
  t.match(await tab.alert(), 'status 502')
  await tab.button('Try again').click()
  t.strictSame(await tab.titles(), ['Read later'])

  await tab.open('?type=lists&sort=nonsense')
  t.match(await tab.alert(), 'cannot be sorted by "nonsense"')
  await page.getByRole('link', { name: 'Reset the view' }).click()
  t.strictSame(await tab.titles(), ['Read later'])
  await tab.open('?type=lists&page[number]=9')
  t.strictSame(
    [await tab.titles(), tab.view],
    [['Read later'], { type: 'lists' }],
    'a page past the end leads to the first',
  )

  await page.route('**/description.json', (each) => each.abort(), { times: 1 })
  await page.reload()
  await tab.button('Try again').click()
  t.strictSame(await tab.titles(), ['Read later'], 'a failed start can be tried again')
})

t.test('light and dark follow the system, until the user chooses', async (t) => {
  const tab = await visit(t, users.moderator, { colorScheme: 'dark' })
  const isDark = async (): Promise<boolean> =>
    Number(/\d+/.exec(await tab.page.evaluate('getComputedStyle(document.body).backgroundColor'))) <
    128
  t.equal(await isDark(), true)
  await tab.page.emulateMedia({ colorScheme: 'light' })
  t.equal(await isDark(), false)
  await tab.button('Switch between light and dark').click()
  await tab.open()
  t.equal(await isDark(), true)
})

t.test('a phone sorts by a menu', async (t) => {
  const viewport = { width: 375, height: 700 }
  const tab = await visit(t, users.moderator, { view: '?type=posts&trashed=with', viewport })
  await tab.field('Sort by').selectOption('Title, ascending')
  t.equal((await tab.titles())[0], '100% off_topic')
})
