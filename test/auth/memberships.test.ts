// The app of docs/memberships.md, taken from that page.
import { mkdirSync, rmSync, writeFileSync } from 'node:fs'
import { resolve } from 'node:path'
import { pathToFileURL } from 'node:url'
import { transform } from 'esbuild'
import { assertError } from 'fastify-jsonapi-softdelete/testing'
import t from 'tap'
import { joined, readPage } from '../docs/pages.js'
import { serve } from '../support/api.js'
import { createOrm } from '../support/database.js'
import { query, ref } from '../trash/support.js'

async function appFromPage() {
  const { code } = joined(readPage('docs/memberships.md').samples)
  const file = resolve(`.tap/memberships-${process.pid}.js`)
  mkdirSync('.tap', { recursive: true })
  writeFileSync(file, (await transform(code, { loader: 'ts' })).code)
  return import(pathToFileURL(file).href).finally(() => rmSync(file))
}

const { Person, Workspace, Membership, Project, AuditEvent, api: options } = await appFromPage()
const orm = await createOrm(t, [Person, Workspace, Membership, Project, AuditEvent])
const { api } = await serve(t, orm, options)
const [admin, member, stranger] = [1, 2, 3].map((id) => api.as({ id }))

const workspace = ref('workspaces', 1)
const invite = (by, person: number) =>
  by.create('memberships', { relationships: { workspace, person: ref('people', person) } })
const addProject = (by) =>
  by.create('projects', { attributes: { name: 'Plan' }, relationships: { workspace } })
const ids = async (client, path: string) =>
  (await client.get(path)).document.data.map(({ id }) => Number(id))
const ONLY = '?filter[only-trashed]=true'
const WITH = '?filter[with-trashed]=true'

t.beforeEach(async () => {
  await query(
    orm,
    'truncate person, workspace, membership, project, audit_events restart identity; insert into person values (1), (2), (3)',
  )
  await admin.create('workspaces', { attributes: { name: 'Ours' } })
  await invite(admin, 2)
  await addProject(admin)
  await stranger.create('workspaces', { attributes: { name: 'Theirs' } })
})

t.test('an admin trashes the workspace, finds it in the trash and restores it', async (t) => {
  const counts = { workspaces: 1, memberships: 2, projects: 1 }
  assertError(t, await member.action('workspaces', 1, 'trash'), { status: 403 })
  const preview = await admin.get('/workspaces/1/-actions/preview-delete')
  t.strictSame(preview.document.meta.counts, counts)
  t.strictSame((await admin.action('workspaces', 1, 'trash')).document.meta.counts, counts)

  t.strictSame(await ids(admin, '/workspaces'), [])
  t.strictSame(await ids(admin, `/workspaces${ONLY}`), [1])
  t.strictSame(await ids(admin, `/projects${WITH}`), [1])
  for (const other of [member, stranger]) {
    t.strictSame(await ids(other, `/workspaces${ONLY}`), [])
    assertError(t, await other.action('workspaces', 1, 'restore'), { status: 404 })
  }
  t.strictSame((await admin.action('workspaces', 1, 'restore')).document.meta.counts, counts)
  t.strictSame(await ids(member, '/projects'), [1])
})

t.test('only its admins erase a workspace, and only from the trash', async (t) => {
  const erase = (by) => by.delete('/workspaces/1/-actions/force-delete')
  assertError(t, await erase(member), { status: 409, code: 'not-trashed' })
  await admin.delete('/workspaces/1')
  assertError(t, await erase(member), { status: 404 })
  t.equal((await erase(admin)).statusCode, 204)
  t.strictSame(await query(orm, 'select name from workspace'), [{ name: 'Theirs' }])
})

t.test("a member undoes their own delete, and an admin anybody's", async (t) => {
  const back = { projects: 1 }
  for (const by of [member, admin])
    t.strictSame((await by.undo(await member.delete('/projects/1'))).document.meta.counts, back)
  const deleted = await admin.delete('/projects/1')
  assertError(t, await member.undo(deleted), { status: 403 })
  assertError(t, await stranger.undo(deleted), { status: 404 })
})

t.test("a workspace's bin shows removed members to its admins alone", async (t) => {
  const types = async (by, query = '?filter[under][workspaces]=1') =>
    (await by.get(`/bin${query}`)).document.data.map(({ type }) => type).sort()
  await invite(admin, 3)
  await admin.delete('/memberships/4')
  await member.delete('/projects/1')
  t.strictSame(await types(admin), ['memberships', 'projects'])
  t.strictSame(await types(member), ['projects'])
  t.strictSame(await types(stranger), [])
  await admin.delete('/workspaces/1')
  t.strictSame(await types(admin, ''), ['memberships', 'projects', 'workspaces'])
})

t.test('only its admins create in a workspace', async (t) => {
  for (const create of [addProject, (by) => invite(by, 3)]) {
    assertError(t, await create(member), { status: 403 })
    assertError(t, await create(stranger), { status: 404 })
    t.equal((await create(admin)).statusCode, 201)
  }
  assertError(t, await admin.create('projects', { attributes: { name: 'Loose' } }), { status: 422 })
  t.strictSame(await ids(stranger, '/workspaces'), [1, 2])
  assertError(t, await invite(admin, 3), { status: 422 })
})

t.test('a removed admin sees nothing, and cannot bring themselves back', async (t) => {
  await admin.update('memberships', 2, { attributes: { role: 'admin' } })
  t.equal((await admin.delete('/memberships/2')).statusCode, 204)
  t.strictSame(await ids(member, `/memberships${WITH}`), [])
  assertError(t, await member.action('memberships', 2, 'restore'), { status: 404 })

  await admin.action('workspaces', 1, 'trash')
  t.strictSame(await ids(member, `/workspaces${WITH}`), [])
  await admin.action('workspaces', 1, 'restore')
  t.strictSame(await ids(member, `/workspaces${WITH}`), [])

  t.equal((await admin.action('memberships', 2, 'restore')).statusCode, 200)
  t.strictSame(await ids(member, '/workspaces'), [1])
})

t.test('a membership cannot return beside a newer one', async (t) => {
  await admin.delete('/memberships/2')
  await invite(admin, 2)
  assertError(t, await admin.action('memberships', 2, 'restore'), { status: 409 })
})

t.test('a suspended member loses that workspace alone, until reinstated', async (t) => {
  await member.create('workspaces', { attributes: { name: 'Own' } })
  await admin.post('/memberships/2/-actions/ban', { meta: { reason: 'On leave' } })
  t.strictSame(await ids(member, '/workspaces'), [3])
  t.strictSame(await ids(admin, '/memberships'), [1, 2])
  assertError(t, await member.action('memberships', 2, 'unban'), { status: 404 })
  await admin.action('memberships', 2, 'unban')
  t.strictSame(await ids(member, '/workspaces'), [1, 3])
})
