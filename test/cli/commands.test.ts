import { spawnSync } from 'node:child_process'
import { existsSync, readFileSync } from 'node:fs'
import { join, resolve } from 'node:path'
import { MikroORM } from '@mikro-orm/postgresql'
import Fastify from 'fastify'
import t from 'tap'
import { comment, key, literal } from '../../lib/cli/generate/code.js'
import jsonapi from '../../lib/index.js'
import { testClient } from '../../lib/testing/index.js'
import { createDatabase, runSql } from '../support/database.js'
import { createProgram, typeFaults } from '../support/type-check.js'
import { createProject, ENTITIES } from './project.js'

const clientUrl = await createDatabase(t)
const sql = (text) => runSql(clientUrl, text)
const { root, write, run } = createProject(t, {
  'package.json':
    '{ "name": "blog", "version": "2.1.0", "type": "module", "dependencies": { "@fastify/jwt": "*" } }',
  'src/entities.ts': ENTITIES,
  'src/mikro-orm.config.ts': `
    import { defineConfig } from '@mikro-orm/postgresql'
    import { entities } from './entities.js'
    export default [
      defineConfig({ contextName: 'absent', entities, clientUrl: '${clientUrl}_absent' }),
      (name: string) => (name === 'default' ? defineConfig({ entities, clientUrl: '${clientUrl}' }) : undefined) as ReturnType<typeof defineConfig>,
    ] as const`,
  // A hand-written app, whose plugin is out of sight of the root instance.
  'src/app.ts': `
    import { MikroORM } from '@mikro-orm/postgresql'
    import Fastify from 'fastify'
    import jsonapi, { defineResource } from 'fastify-jsonapi-softdelete'
    import jsonapiOpenApi from 'fastify-jsonapi-softdelete/openapi'
    import { Comment, entities, Post } from './entities.js'

    export async function start() {
      const orm = await MikroORM.init({ entities, clientUrl: '${clientUrl}' })
      const app = Fastify()
      app.addHook('onReady', async () => void (globalThis.gotReady = true))
      app.register(async (scope) => {
        const posts = defineResource({
          type: 'posts',
          entity: Post,
          relationships: { comments: { type: 'comments', inverse: 'post' } },
          softDelete: { cascade: ['comments'], retentionDays: 30 },
        })
        const comments = defineResource({ type: 'comments', entity: Comment, relationships: { post: { type: 'posts' } } })
        await scope.register(jsonapi, { orm, resources: [posts, comments] })
        await scope.register(jsonapiOpenApi, { info: { title: 'By hand' } })
      }, { prefix: '/v2' })
      await app.listen({ port: 0 })
      globalThis.listened = true
    }`,
})
const read = (file) => readFileSync(join(root, file), 'utf8')

let servers = 0
/** A module is loaded once, so each run gets an entry file of its own. */
function onServer(line, answer?) {
  const file = `src/server-${++servers}.ts`
  write(file, `import { start } from './app.js'\n${servers % 2 ? 'await' : 'void'} start()`)
  return run(`${line} --app ${file}`, answer)
}

t.test('usage', async (t) => {
  t.match(await run('--help'), { code: 0, stdout: /generate[^]*doctor[^]*purge[^]*openapi/ })
  t.match(await run('purge --help'), { code: 0, stdout: /--dry-run/ })
  t.match(await run('help purge'), { code: 0, stdout: /--dry-run/ })
  t.match(await run('--version'), { code: 0, stdout: /^\d+\.\d+/ })
  for (const [line, remedy] of [
    ['', /Usage/],
    ['constructor', /one of: generate/],
    ['purge --dryrun', /--dryrun.*purge --help/],
    ['purge --schema=', /--schema is empty/],
    ['purge --batch-size 0', /from 1 up/],
    ['doctor --yes', /Add --repair/],
    ['generate --out package.json', /^ENOTDIR.*another with --out.\n$/],
    ['doctor', /Run "fastify-jsonapi generate", or pass --app/],
    ['doctor --app nowhere.ts', /There is no nowhere.ts/],
    ['generate --config nowhere.ts', /Correct --config/],
    ['generate --context other', /no config named "other"/],
    ['generate Pots', /one of: AuditEvent, Comment, Export, Person, Post, Session, Vote\./],
  ] as const)
    t.match(await run(line), { code: 2, stdout: /^$/, stderr: remedy }, line)
  t.match((await run('doctor --json')).json, { error: /No resources/ })
})

t.test('any name stays text', async (t) => {
  for (const name of ["'+process.exit()+'", 'a\\', '`${x}`', 'a\nb\r\u2028c', '\ud800', '*/', '']) {
    const code = `${comment(name).join('\n')}\nreturn { ${key(name)}: ${literal(name)} }`
    t.strictSame(new Function(code)(), { [name]: name })
  }
})

t.test('generate', async (t) => {
  const { code, json } = await run('generate --tests --json')
  t.equal(code, 0)
  t.match(json.skipped, [
    { entity: 'AuditEvent', reason: /audit log/ },
    { entity: 'Session', reason: /id may be a secret/ },
  ])
  t.match(read('src/resources/index.ts'), 'audit: Log,')
  t.strictSame(
    json.leftOut.map(({ property }) => property),
    ['token */ }', 'passwordHash', 'notes'],
  )
  t.strictSame(json.cascades, [
    { type: 'people', name: 'posts', rule: 'restrict' },
    { type: 'posts', name: 'comments', rule: 'cascade' },
    { type: 'posts', name: 'votes', rule: 'restrict' },
  ])
  t.match(json.helperCalls, /^softDeletable\(Person\)\n\/\/ uniqueAmongLive\(Person, \['name'\]\)/m)
  t.notMatch(json.helperCalls, /parents/, 'an author restricts, and so is no parent')
  t.notMatch(json.helperCalls, /softDeletable\((Comment|Log)/)

  await t.test('it keeps what exists', async (t) => {
    const index = read('src/resources/index.ts')
    write('src/resources/index.ts', `${index}// mine`)
    write('src/resources/posts.ts', `${read('src/resources/posts.ts')}// mine`)
    t.match(await run('generate'), { code: 0, stdout: /^Kept as they are/ })
    t.match(read('src/resources/posts.ts'), '// mine')
    t.match(await run('generate posts --force'), {
      stdout: /^Overwritten:\n.*posts.ts\n\nKept.*delete one/,
    })
    t.notMatch(read('src/resources/posts.ts'), '// mine')
    t.match(read('src/resources/posts.ts'), "author: { type: 'people'")
    t.match(await run('generate --store Sites'), { stdout: /Add these.*\n.*import \{ sites \}/ })
    t.match(read('src/resources/index.ts'), '// mine')
    await run('generate --force')
    t.match(read('src/resources/index.ts'), /resources: \[[^\]]*sites/)
  })

  await t.test('an audit log is served on request, and never written', async (t) => {
    t.match((await run('generate AuditEvent --out src/staff --json')).json, { helperCalls: /^$/ })
    t.match(read('src/staff/audit-events.ts'), 'readOnly: true')
    t.match(read('src/staff/index.ts'), 'audit: Log,')
  })

  await t.test('the output compiles', async (t) => {
    const files = [...json.files.map(({ path }) => path), 'src/resources/sites.ts'].map((path) =>
      join(root, path),
    )
    const program = createProgram(files)
    t.strictSame(
      files.flatMap((file) => typeFaults(program, file).map((fault) => ({ file, ...fault }))),
      [],
    )
  })
})

t.test('the output starts, permits nothing, and shows no secret once it is opened', async (t) => {
  const { entities } = await import(join(root, 'src/entities.ts'))
  const { default: api } = await import(join(root, 'src/resources/index.ts'))
  const orm = await MikroORM.init({ entities, clientUrl })
  t.teardown(() => orm.close(true))
  t.match(await run('doctor'), { code: 1, stdout: /^Errors: 1\..*\n +1 {2}error table-missing/ })
  await sql('create table session (token text primary key, own text unique)')
  const { stdout } = await run('doctor --sql')
  t.notMatch(stdout, 'session', 'a table that exists is left as it is')
  await sql(stdout)
  await sql('alter table session drop column own')
  t.equal(await orm.schema.getUpdateSchemaSQL({ wrap: false }), '', 'the other tables are whole')
  await sql(`
    insert into person values (1, 'Ann', 'x', 'y');
    insert into post (id, type, author_id) values (1, 'essay', 1), (2, null, 1), (3, null, 1);
    insert into comment (id, post_id) values (1, 1), (2, 2);
    insert into vote values (3, 1, 5);
    insert into export values (1, 'a', 'b', 'c', 'd')`)
  const serve = async (resources) => {
    const app = Fastify()
    t.teardown(() => app.close())
    return testClient(await app.register(jsonapi, { ...api, resources, orm }))
  }
  const closed = await serve(api.resources)
  for (const { type } of api.resources) {
    t.equal((await closed.get(`/${type}`)).statusCode, 403, type)
    t.equal((await closed.create(type, {})).statusCode, 403)
  }
  const open = await serve(
    api.resources.map((each) => ({ ...each, policy: { read: true, update: true } })),
  )
  const first = async (type) => (await open.get(`/${type}`)).document.data![0]
  t.strictSame((await first('people')).attributes, { name: 'Ann' })
  t.strictSame((await first('posts')).attributes, { postType: 'essay' })
  t.strictSame((await first('exports')).attributes, { 'first name': 'a', größe: 'b', class: 'c' })
  t.hasStrict(await first('votes'), {
    attributes: { weight: 5 },
    relationships: { post: { data: { id: '3' } } },
  })
  t.equal((await open.update('people', 1, { attributes: { name: 'Bo' } })).statusCode, 403)
})

t.test('the generated tests start with the auth option too', async (t) => {
  const index = read('src/resources/index.ts')
  write('src/resources/signed-in.ts', index.replace('audit:', 'auth: { users: people }, audit:'))
  write(
    'test/resources/signed-in.ts',
    read('test/resources/app.ts').replace('index.js', 'signed-in.js'),
  )
  const { DENIED, startApi } = await import(join(root, 'test/resources/signed-in.ts'))
  t.strictSame([(await (await startApi(t)).get('/posts')).statusCode, DENIED], [401, 401])
})

t.test('doctor prints the SQL that the schema lacks', async (t) => {
  t.match(await run('doctor'), { code: 0, stdout: /in order|Errors: 0/ })
  await sql('alter table comment drop column deleted_by_cascade')
  t.match(await run('doctor'), { code: 1, stdout: /column-missing\n.*with:\n {4}alter table/ })
  t.match(await run('purge'), { code: 2, stderr: /lacks deleted_by_cascade/ })
  await sql('create unique index post_type on post (type)')
  const { stdout } = await run('doctor --sql')
  t.match(stdout, /^alter table[^]*^-- drop index/m, 'what is not needed is a comment')
  await sql(stdout)
  t.match(await run('doctor --sql --strict'), { stdout: /^drop index/m })
  t.match(await run('doctor --json'), {
    code: 0,
    json: { ok: true, findings: { 0: { level: 'warning' } } },
  })
  t.equal((await run('doctor --strict')).code, 1)
  t.match(await run('doctor --schema nobody'), { code: 2, stderr: /no schema "nobody"/ })
  t.match(await run('doctor --context absent'), { code: 2, stderr: /did not answer.*not exist/ })

  write('src/wrong.ts', "export default { resources: [{ type: 'a', scopes: 1 }] }")
  t.match(await run('doctor --app src/wrong.ts'), {
    code: 1,
    stdout: /invalid-definition\n.*scopes/,
  })
  write('src/broken.ts', "throw new Error('No secret is set')")
  t.match(await run('doctor --app src/broken.ts'), {
    code: 2,
    stderr: /could not be loaded[^]*No secret/,
  })
})

t.test('doctor --repair', async (t) => {
  const hidden = async () =>
    (await sql('select id from comment where deleted_at is not null')).length
  await sql("update post set deleted_at = now() - interval '40 days' where id in (1, 3)")
  const { code, json } = await onServer('doctor --json')
  t.equal(code, 1)
  t.hasStrict(json.findings[0], { code: 'live-under-hidden', rows: { type: 'comments' } })
  t.strictSame(json.findings[0].rows.ids, ['1'])
  t.match(await onServer('doctor --repair --dry-run'), { code: 1, stdout: /hidden: 1 comments/ })
  t.match(await onServer('doctor --repair', 'n'), { code: 1, stderr: /Checking the rows/ })
  t.equal(await hidden(), 0)
  t.match(await onServer('doctor --repair', 'y'), {
    code: 0,
    stdout: /^Dry run[^]*Repaired:\n {2}hidden: 1 comments/,
  })
  t.equal(await hidden(), 1)
  t.match(await run('doctor --repair'), {
    code: 1,
    stderr: /No cascade of this app reaches comments/,
  })
  t.equal(await hidden(), 1, 'definitions that lack the cascade bring nothing back')
})

t.test('purge', async (t) => {
  // The repair has restarted the retention of the first.
  await sql("update post set deleted_at = now() - interval '40 days' where id = 1")
  const posts = async () => (await sql('select id from post order by id')).map(({ id }) => id)
  t.match(await onServer('purge comments'), {
    code: 2,
    stderr: /retentionDays, or use one of: posts/,
  })
  t.match(await onServer('purge --dry-run --json'), {
    code: 1,
    stderr: /^$/,
    json: { apis: [{ prefix: '/v2', counts: { posts: 1, comments: 1 }, blocked: [{ id: '3' }] }] },
  })
  t.strictSame(await posts(), [1, 2, 3])
  await sql('delete from vote')
  t.match(await onServer('purge --batch-size 1', ''), {
    code: 0,
    stdout: /removed.*2 posts/,
    stderr: /Removed.*1 posts/,
  })
  t.strictSame(await posts(), [2])
})

t.test('openapi', async (t) => {
  const { stdout } = await run('openapi --json --context absent')
  t.hasStrict(JSON.parse(stdout), {
    info: { title: 'blog', version: '2.1.0' },
    paths: { '/api/posts': {} },
  })
  t.equal((await onServer('openapi --out api/description.json')).code, 0)
  t.hasStrict(JSON.parse(read('api/description.json')), {
    info: { title: 'By hand' },
    paths: { '/v2/posts': {} },
  })
  t.match(await onServer('openapi --prefix /v3 --out other.json'), {
    code: 2,
    stderr: /one of: \/v2/,
  })
  t.notOk(existsSync(join(root, 'other.json')))
  t.notOk('gotReady' in globalThis || 'listened' in globalThis, 'the server never started')
})

t.test('an app that ends the process does not pass for a healthy one', async (t) => {
  write('src/quits.js', 'process.exit(0)')
  const command = ['--import=tsx', resolve('lib/cli/bin.ts'), 'doctor', '--app', 'src/quits.js']
  const { status, stderr } = spawnSync(process.execPath, command, { cwd: root, encoding: 'utf8' })
  t.equal(status, 2)
  t.match(stderr, /Your app ended the process with code 0/)
})
