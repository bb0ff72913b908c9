// The how-to in docs/changed-hook.md, killed in the middle of a job.
import { fork } from 'node:child_process'
import { once } from 'node:events'
import { readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { createClient } from 'fastify-jsonapi-softdelete/client'
import t from 'tap'
import { until } from '../faults/harness.js'
import { createDatabase, runSql } from '../support/database.js'

t.test('the page shows the code that is tested', async (t) => {
  const code = readFileSync('test/changes/search-index.ts', 'utf8')
  t.ok(readFileSync('docs/changed-hook.md', 'utf8').includes(code))
})

t.test('the index comes to equal the live rows after a SIGKILL', async (t) => {
  const [url, folder] = [await createDatabase(t), t.testdir()]
  async function start() {
    const child = fork(new URL('./search-app.ts', import.meta.url), [url, folder], {
      execArgv: ['--import=tsx'],
      stdio: ['ignore', 'ignore', 'inherit', 'ipc'],
    })
    t.teardown(() => child.kill('SIGKILL'))
    const [baseUrl] = await once(child, 'message')
    return { child, api: createClient<any>({ baseUrl }) as any }
  }
  const drained = () =>
    until(
      'the queue is empty',
      async () => (await runSql(url, 'select from graphile_worker.jobs')).length === 0,
    )
  const indexed = () =>
    Object.fromEntries(
      readdirSync(folder).map((id) => [id, readFileSync(join(folder, id), 'utf8')]),
    )

  const { child, api } = await start()
  for (const blog of ['1', '2', '3']) {
    await api.blogs.create({})
    const relationships = { blog: { type: 'blogs', id: blog } }
    for (const title of ['First', 'Second'])
      await api.posts.create({ attributes: { title }, relationships })
  }
  await api.blogs.trash(3)
  await drained()
  const before = { 1: 'First', 2: 'Second', 3: 'First', 4: 'Second' }
  t.strictSame(indexed(), before)

  child.send('stall')
  await once(child, 'message')
  const stalled = once(child, 'message')
  await api.blogs.trash(1)
  await stalled
  await api.blogs.restore(3)
  await api.posts.update(3, { attributes: { title: 'Edited' } })
  await api.posts.forceDelete(4)
  child.kill('SIGKILL')
  await once(child, 'exit')
  t.strictSame(indexed(), before, 'the killed process had indexed none of it')

  await start()
  await drained()
  t.strictSame(indexed(), { 3: 'Edited', 5: 'First', 6: 'Second' })
})
