import { EntitySchema } from '@mikro-orm/core'
import Fastify from 'fastify'
import { bannable, defineResource, softDeletable } from 'fastify-jsonapi-softdelete'
import t from 'tap'
import { createHelpDeskOrm, helpDesk, serveHelpDesk } from '../console/model.js'
import { createOrm } from '../support/database.js'
import { launchChromium } from './chromium.js'
import { openTab, plain } from './tab.js'

const LOOPBACK = { host: '127.0.0.1', port: 0 }

const orm = await createHelpDeskOrm(t)
// Links name a host that is not this one, as they do behind a proxy.
const app = await serveHelpDesk(t, orm, {
  api: { prefix: '/:team/desk', baseUrl: 'https://desk.example.test' },
  console: { title: 'Help desk' },
})
const url = `${await app.listen(LOOPBACK)}/blue/desk/console`
const browser = await launchChromium(t)

t.test('other paths, member case, trash filters and offset pages', async (t) => {
  const tab = await openTab(t, browser, `${url}/`, { token: 'agent-1' })
  await tab.page.getByRole('link', { name: 'Support tickets' }).click()
  t.strictSame(await tab.titles(), ['Access', 'Billing'], "the resource's own order")
  t.equal(await tab.page.title(), 'Support tickets · Help desk')
  await tab.button('Next').click()
  t.strictSame(
    [await tab.titles(), await tab.pager(), tab.view['page[offset]']],
    [['Crash', 'Delay'], '3–4 of 5 support tickets', '2'],
  )
  await tab.button('Opened by').click()
  t.strictSame(await tab.titles(), ['Billing', 'Export'])

  await tab.field('Select all on this page').check()
  t.strictSame(
    await tab.page.getByRole('group', { name: 'Selection' }).getByRole('button').allTextContents(),
    ['Trash (2)'],
    'two steps to delete',
  )
  await tab.button('Trash (2)').click()
  t.strictSame(await tab.counts(), ['2 support tickets'])
  await tab.button('Move to trash').click()
  await tab.notice('Moved')
  await tab.field('Only trashed').check()
  t.match(await tab.status('Billing'), /By Lena\s+Kept until deleted/)
  await tab.button('Delete forever: support ticket “Billing”').click()
  await tab.confirmWith('delete')
  await tab.notice('Deleted')
  t.strictSame(await tab.titles(), ['Export'])
  await tab.link('Recycle bin').click()
  t.strictSame(await tab.titles(), ['Export'])

  await tab.page.getByRole('link', { name: 'Audit log' }).click()
  await tab.field('Action').selectOption('Deleted forever')
  t.equal(await tab.pager(), '1 history')
  t.strictSame(await tab.page.getByRole('columnheader').allTextContents(), [
    'When',
    'Action',
    'Subject',
  ])
})

t.test('no pages, no preview, no force delete, and an awkward id', async (t) => {
  const tab = await openTab(t, browser, url, { token: 'agent-1' })
  await tab.open(`/?type=macros&trashed=with&q=${encodeURIComponent('a/b,c?d#e')}`)
  await tab.button('Trash: macro “Say thanks”').click()
  await tab.button('Move to trash').click()
  await tab.notice('Moved')
  t.strictSame(await tab.row('Say thanks').getByRole('button').allTextContents(), ['Restore'])
  await tab.link('Say thanks').click()
  t.strictSame([await tab.actions(), tab.view.record], [['Restore'], 'a/b,c?d#e'])
})

t.test(
  'users who cannot be trashed, and whose ban is not an attribute, can be banned and unbanned',
  async (t) => {
    const tab = await openTab(t, browser, url, { token: 'agent-1', view: '?type=agents' })
    t.equal(await tab.page.getByRole('checkbox').count(), 0)
    t.equal(await tab.status('Tom'), '—')
    await tab.button('Ban: agent “Tom”').click()
    await tab.type('Reason', 'On leave')
    await tab.notice('Banned')
    t.equal(await tab.status('Tom'), 'Banned')
    await tab.link('Recycle bin').click()
    await tab.field('Type').selectOption('Agents')
    t.strictSame(await tab.titles(), ['Tom'])
    await tab.button('Unban: agent “Tom”').click()
    await tab.button('Unban').click()
    t.equal(await tab.notice('Unbanned'), 'Unbanned agent “Tom”.')
  },
)

t.test('someone who may not see the trash gets no Undo', async (t) => {
  const tab = await openTab(t, browser, `${url}/?type=supportTickets`, { token: 'agent-2' })
  await tab.button('Trash: support ticket “Access”').click()
  await tab.button('Move to trash').click()
  t.strictSame(
    [await tab.notice('Moved'), await tab.button('Undo').count()],
    ['Moved 1 support ticket to the trash.', 0],
  )
})

t.test('a login with another field, and a host that knows its users by a cookie', async (t) => {
  const authenticate = (request: any) =>
    /agent-(\d+)/.exec(request.headers.authorization ?? request.headers.cookie ?? '')?.[1]
  const host = await serveHelpDesk(t, orm, {
    api: { auth: { ...helpDesk.auth, authenticate } },
    console: { loginUrl: '/session', loginField: 'userName' },
  })
  host.post<{ Body: any }>('/session', async ({ body }) =>
    body.userName === 'lena' && body.password === 'secret' ? { access_token: 'agent-1' } : {},
  )
  const origin = await host.listen(LOOPBACK)
  const tab = await openTab(t, browser, `${origin}/desk/console/?type=agents`)
  await tab.field('User name').fill('lena')
  await tab.type('Password', 'other')
  t.equal(await tab.alert(), 'The login answered without a token.')
  await tab.type('Password', 'secret')
  t.strictSame(await tab.titles(), ['Tom', 'Lena'])

  await tab.button('Sign out').click()
  await tab.page.context().addCookies([{ name: 'session', value: 'agent-2', url: origin }])
  await tab.open()
  t.strictSame([await tab.titles(), await tab.button('Sign out').count()], [['Tom', 'Lena'], 0])
})

t.test('a login on another origin, and an Undo where the log has no change ids', async (t) => {
  const login = Fastify({ forceCloseConnections: true })
  t.teardown(() => login.close())
  const cors = {
    'access-control-allow-origin': '*',
    'access-control-allow-headers': 'content-type',
  }
  login.all('/session', (_request, reply) => reply.headers(cors).send({ token: 'agent-1' }))
  const loginUrl = `${await login.listen(LOOPBACK)}/session`
  const host = await serveHelpDesk(t, orm, { console: { loginUrl } })
  const tab = await openTab(
    t,
    browser,
    `${await host.listen(LOOPBACK)}/desk/console/?type=supportTickets`,
  )
  await tab.field('Email').fill('lena@example.test')
  await tab.type('Password', 'secret')
  await tab.button('Trash: support ticket “Crash”').click()
  t.strictSame(tab.incidents.splice(0), [`request: ${loginUrl}`])
  await tab.button('Move to trash').click()
  await tab.notice('Moved')
  const colleague = host.jsonapi.service({ actor: 2 })
  await colleague.restore('supportTickets', 4)
  await colleague.trash('supportTickets', 4)
  await tab.button('Undo').click()
  t.match(await tab.alert(), /^Someone else has changed this.*By Tom/s)
})

t.test('a title of your own, and a form for other kinds of value, without auth', async (t) => {
  const Plan = new EntitySchema<any>({
    name: 'Plan',
    properties: {
      id: { type: 'integer', primary: true },
      name: { type: 'string' },
      code: { type: 'string' },
      active: { type: 'boolean' },
      price: { type: 'decimal', precision: 8, scale: 2 },
      starts: { type: 'date', nullable: true },
      limits: { type: 'json' },
    },
  })
  softDeletable(Plan)
  const plansOrm = await createOrm(t, [Plan])
  const stored = { name: 'Basic', code: 'B-1', active: true, price: '5.00', limits: {} }
  await plansOrm.em.fork().insert(Plan, { id: 1, starts: '2030-01-02', ...stored })
  const plans = defineResource<any, string>({
    type: 'plans',
    entity: Plan,
    attributes: Object.fromEntries(
      [...Object.keys(stored), 'starts'].map((name) => [name, { writable: true }]),
    ),
    softDelete: true,
    policy: { read: true, update: true, trash: true, viewTrash: true, restore: () => false },
  })
  const host = await serveHelpDesk(t, plansOrm, {
    api: { resources: [plans], auth: undefined, audit: undefined },
    console: { resources: { plans: { title: 'code' } } },
  })
  const tab = await openTab(t, browser, `${await host.listen(LOOPBACK)}/desk/console/?type=plans`)
  await tab.link('B-1').click()
  await tab.button('Edit').click()
  await tab.field('Active').selectOption('No')
  await tab.field('Limits').fill('{ seats')
  await tab.field('Starts').press('Delete')
  await tab.type('Price', '7.25')
  await tab.dialog.getByText('This is not valid JSON.').waitFor()
  t.ok(await tab.dialog.getByText('Complete the date, or clear it.').isVisible())
  await tab.field('Limits').fill('{ "seats": 3 }')
  await tab.type('Starts', '2031-04-05')
  await tab.notice('Saved')
  t.strictSame((await host.inject('/desk/plans/1')).json().data.attributes, {
    ...stored,
    active: false,
    price: '7.25',
    starts: '2031-04-05',
    limits: { seats: 3 },
  })

  await tab.button('Trash').click()
  await tab.button('Move to trash').click()
  await tab.notice('Moved')
  t.equal(await tab.button('Undo').count(), 0, 'no Undo that the restore policy would refuse')
})

t.test('two relations to one type, an irregular plural, and a target with no filter', async (t) => {
  const named = { id: { type: 'integer', primary: true }, name: { type: 'string' } } as const
  const Person: EntitySchema = new EntitySchema<any>({
    name: 'Person',
    properties: { ...named, chores: { kind: '1:m', entity: () => Chore, mappedBy: 'owner' } },
  })
  const Chore: EntitySchema = new EntitySchema<any>({
    name: 'Chore',
    properties: {
      ...named,
      owner: { kind: 'm:1', entity: () => Person },
      helper: { kind: 'm:1', entity: () => Person, nullable: true },
      partOf: { kind: 'm:1', entity: () => Chore, nullable: true },
      steps: { kind: '1:m', entity: () => Chore, mappedBy: 'partOf' },
    },
  })
  softDeletable(Person)
  bannable(Person)
  softDeletable(Chore, { parents: ['owner', 'partOf'] })
  const choresOrm = await createOrm(t, [Person, Chore])
  await choresOrm.em.fork().execute(`
    insert into person (id, name) values (1, 'Ida'), (2, 'Joe'), (3, 'Kim');
    insert into chore (id, name, owner_id) values (1, 'Dust', 1), (2, 'Mop', 2), (3, 'Cook', 3);
    insert into chore (id, name, owner_id, part_of_id) values (4, 'Rinse', 3, 2)`)
  const policy = { read: true, update: true, trash: true, viewTrash: true }
  const people = defineResource<any, string, string>({
    type: 'people',
    entity: Person,
    attributes: { name: {} },
    relationships: { chores: { type: 'chores' } },
    softDelete: { cascade: ['chores'] },
    policy: { ...policy, ban: true },
  })
  const chores = defineResource<any, string, string>({
    type: 'chores',
    entity: Chore,
    attributes: { name: {} },
    relationships: {
      owner: { type: 'people' },
      helper: { type: 'people', writable: true },
      steps: { type: 'chores' },
    },
    softDelete: { cascade: ['steps'] },
    policy,
  })
  const host = await serveHelpDesk(t, choresOrm, {
    api: { resources: [people, chores], auth: undefined, audit: undefined },
  })
  const url = `${await host.listen(LOOPBACK)}/desk/console/`
  await host.jsonapi.service().trash('people', 1)
  await host.jsonapi.service().ban(2, { reason: 'Rude', resource: 'people' })
  const tab = await openTab(t, browser, url)
  async function details(id: number): Promise<string> {
    await tab.open(`?type=chores&record=${id}`)
    return plain(await tab.part('Details').innerText())
  }
  t.match(await details(1), 'Owner Ida Helper —')
  t.match(await details(2), 'Owner Joe Helper —')
  t.strictSame(await tab.items('Why it is hidden'), ['Hidden by the ban of person “Joe”'])
  await tab.link('Joe', tab.part('Details')).click()
  t.strictSame(await tab.items('This account is banned'), ['It was banned.'])

  await details(4)
  t.strictSame(await tab.items('Why it is hidden'), ['Hidden with chore “Mop”'])

  await details(3)
  await tab.button('Edit').click()
  await tab.pick('Helper', 'ki')
  t.equal(await tab.field('Helper').inputValue(), 'Kim')
})
