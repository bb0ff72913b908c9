import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { existsSync } from 'node:fs'
import { cp, mkdtemp, rm, stat, writeFile } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import t from 'tap'
import { startEmbeddedPostgres } from '../../example/database/embedded.js'
import { runSql } from './database.js'

const privateFolder = await mkdtemp(join(tmpdir(), 'jsonapi-embedded-'))
t.teardown(() => rm(privateFolder, { recursive: true }))
const dataDir = join(privateFolder, 'my data')
const lock = join(dataDir, 'postgres', 'postmaster.pid')
const readNotes = (url) => runSql(url, 'select text from notes')

async function start(t, options = {}) {
  const server = await startEmbeddedPostgres({ dataDir, ...options })
  t.teardown(server.stop)
  return server
}

t.test('data under a private folder survives a restart on the same port', async (t) => {
  const first = await start(t)
  await runSql(first.url, `create table notes as select 'é' as text`)
  await first.stop()
  t.notOk(existsSync(lock), 'stopped cleanly')
  await t.rejects(readNotes(first.url), /ECONNREFUSED/)

  await start(t, { port: first.port })
  t.strictSame(await readNotes(first.url), [{ text: 'é' }])
  t.equal((await stat(privateFolder)).mode & 0o777, 0o700)
})

t.test('a failed start says why', async (t) => {
  await t.rejects(start(t, { flags: ['-c', 'no_such_setting=1'] }), /no_such_setting/)
})

t.test('a second server on the same data is refused', async (t) => {
  const server = await start(t)
  await t.rejects(start(t), new RegExp(`in use by process ${server.pid}`))
  t.strictSame(await readNotes(server.url), [{ text: 'é' }])
})

t.test('starts after a crash', async (t) => {
  const crashed = await start(t)
  process.kill(crashed.pid, 'SIGKILL')
  await crashed.stop()
  t.ok(existsSync(lock))
  t.strictSame(await readNotes((await start(t)).url), [{ text: 'é' }])
})

for (const [name, content] of Object.entries({
  empty: '',
  "another program's": `${process.pid}\n`,
})) {
  t.test(
    `starts over a lock that is ${name}`,
    { skip: process.platform !== 'linux' },
    async (t) => {
      await writeFile(lock, content)
      t.strictSame(await readNotes((await start(t)).url), [{ text: 'é' }])
    },
  )
}

t.test('a copy starts as a streaming standby', async (t) => {
  const standbyDir = join(privateFolder, 'standby')
  await cp(dataDir, standbyDir, { recursive: true })
  await writeFile(join(standbyDir, 'postgres', 'standby.signal'), '')
  const primary = await start(t)
  const standby = await start(t, {
    dataDir: standbyDir,
    flags: ['-c', `primary_conninfo=${primary.url}`],
  })
  await runSql(primary.url, 'create table streamed ()')
  const arrived = () =>
    runSql(standby.url, `select pg_is_in_recovery() from pg_class where relname = 'streamed'`)
  for (let tries = 0; tries < 600 && (await arrived()).length === 0; tries++) await sleep(50)
  t.strictSame(await arrived(), [{ pg_is_in_recovery: true }])
})

t.test('the server stops when its parent is killed', async (t) => {
  const script = `
    import { startEmbeddedPostgres } from ${JSON.stringify(import.meta.resolve('../../example/database/embedded.js'))}
    console.log((await startEmbeddedPostgres({ dataDir: process.argv[1] })).url)`
  const parent = spawn(process.execPath, [
    '--import=tsx',
    '--input-type=module',
    '-e',
    script,
    dataDir,
  ])
  t.teardown(() => parent.kill('SIGKILL'))
  const url = String(await once(parent.stdout, 'data')).trim()
  t.strictSame(await readNotes(url), [{ text: 'é' }])
  parent.kill('SIGKILL')
  for (let tries = 0; tries < 600 && existsSync(lock); tries++) await sleep(50)
  await t.rejects(readNotes(url), /ECONNREFUSED/)
})
