import { execFile, spawn } from 'node:child_process'
import { once } from 'node:events'
import { existsSync } from 'node:fs'
import { mkdtemp, readdir, readFile, rm } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { promisify } from 'node:util'
import t from 'tap'

const ROOT = new URL('../../', import.meta.url)
const dataDir = await mkdtemp(join(tmpdir(), 'jsonapi-start-'))
t.teardown(() => rm(dataDir, { recursive: true, force: true }))

/** Starts the example as `npm start` does, with its own embedded database. */
async function start(t) {
  const env = {
    ...process.env,
    PORT: '0',
    DATA_DIR: dataDir,
    DEMO_PASSWORD: 'demo-password',
    DATABASE_URL: '',
    JWT_SECRET: '',
  }
  const child = spawn(process.execPath, ['--import=tsx', 'example/start.ts'], {
    cwd: ROOT,
    env,
    stdio: ['ignore', 'pipe', 'inherit'],
  })
  const exited = once(child, 'exit')
  t.teardown(() => child.kill('SIGTERM') && exited)
  let output = ''
  await new Promise((resolve, reject) => {
    child.stdout.on(
      'data',
      (chunk) => (output += chunk).includes('Reference:') && resolve(undefined),
    )
    void exited.then(() => reject(new Error(`The example did not start:\n${output}`)))
  })
  const stop = async (signal) => child.kill(signal) && (await exited)[0]
  return { output, port: /127\.0\.0\.1:(\d+)/.exec(output)![1], stop }
}

async function shell(script, env = {}) {
  const { stdout } = await promisify(execFile)('bash', ['-ec', script], {
    env: { ...process.env, no_proxy: '*', ...env },
  })
  return stdout
    .split('\n')
    .filter(Boolean)
    .map((line) => JSON.parse(line))
}

t.test("the README's walk through the example works, across a restart", async (t) => {
  const readme = await readFile(new URL('README.md', ROOT), 'utf8')
  const [before = '', after = ''] = [
    ...readme.slice(readme.indexOf('## Try the example')).matchAll(/```sh\n(.*?)```/gs),
  ].map((match) => match[1])

  const first = await start(t)
  const printed = await shell(
    first.output
      .split('\n')
      .filter((line) => line.startsWith('  curl'))
      .map((line) => `${line} -s; echo`)
      .join('\n'),
  )
  t.match(
    printed,
    [
      { meta: { total: 2 } },
      { meta: { total: 1 } },
      { included: [{ type: 'comments' }] },
      { data: [{ type: 'posts' }] },
      { id: '3', token: String },
    ],
    'the printed curl lines work',
  )
  const [listed, trashed, inTrash, restored, kept] = await shell(
    `${before}\necho "{\\"ALICE\\":\\"$ALICE\\",\\"ADMIN\\":\\"$ADMIN\\",\\"ID\\":\\"$ID\\"}"`,
    { PORT: first.port },
  )
  t.strictSame(
    listed.included.map(({ attributes }) => attributes.name),
    ['Alice', 'news'],
  )
  t.strictSame(trashed.meta.counts, { posts: 1 })
  t.strictSame(
    inTrash.data.map(({ id }) => id),
    [kept.ID],
  )
  t.equal(restored.data.attributes.deletedAt, null)
  t.equal(await first.stop('SIGTERM'), 0)

  const second = await start(t)
  const functions = before.slice(0, before.indexOf('ALICE='))
  const [shown, banned, refused, unbanned] = await shell(functions + after, {
    ...kept,
    PORT: second.port,
  })
  t.equal(shown.data.attributes.title, 'Hello', 'the post and the token survive the restart')
  t.strictSame(
    banned.meta.counts,
    { posts: 2, comments: 2, reviews: 1 },
    'the erased post is not among what the ban hides',
  )
  t.match(refused.errors, [
    {
      status: '403',
      code: 'user-banned',
      meta: { reason: 'Spam', bannedAt: banned.data.attributes.bannedAt },
    },
  ])
  t.strictSame(unbanned.meta.counts, banned.meta.counts)

  const lockFile = join(
    dataDir,
    (await readdir(dataDir, { recursive: true })).find((name) => name.endsWith('postmaster.pid'))!,
  )
  t.equal(await second.stop('SIGINT'), 0)
  t.notOk(existsSync(lockFile), 'the embedded database has shut down cleanly')
})
