// The installed command, in projects of each kind beside one installation.
import { mkdirSync, symlinkSync, writeFileSync } from 'node:fs'
import { dirname, join, resolve } from 'node:path'
import { ENTITIES } from '../cli/project.js'
import { createDatabase, runSql } from '../support/database.js'
import { attempt } from './workshop.js'

function project(app: string, name: string, node: string, files: Record<string, string>) {
  const root = join(app, name)
  for (const [file, text] of Object.entries(files)) {
    mkdirSync(dirname(join(root, file)), { recursive: true })
    writeFileSync(join(root, file), text)
  }
  const run = (...command: string[]) => attempt(root, command, node)
  return {
    run,
    cli: (...args: string[]) => run(join(app, 'node_modules/.bin/fastify-jsonapi'), ...args),
  }
}

/** It leaves its TypeScript output in `app`, for the lane's compiler to check. */
export async function tryCommand(t, app: string, node: string) {
  const clientUrl = await createDatabase(t)
  const borrow = (name) =>
    symlinkSync(resolve('node_modules', name), join(app, 'node_modules', name))

  const plain = project(app, 'commonjs', node, {
    'package.json': '{}',
    'entities/note.js': `
      const { EntitySchema } = require('@mikro-orm/core')
      const { softDeletable } = require('fastify-jsonapi-softdelete')
      exports.Note = new EntitySchema({ name: 'Note', properties: { id: { type: 'integer', primary: true } } })
      softDeletable(exports.Note)`,
    'mikro-orm.config.js': `
      console.log('The config is noisy')
      module.exports = { entities: ['entities'], clientUrl: '${clientUrl}' }`,
  })
  await runSql(clientUrl, 'create table note (id serial primary key)')
  t.match(await plain.cli('generate', '--tests'), { ok: true, stdout: /^Written:\n.*notes\.js/ })
  const lacking = await plain.cli('doctor', '--sql')
  t.match(lacking, {
    ok: false,
    stdout: /^alter table .* add column "deleted_at"/,
    output: /noisy/,
  })
  await runSql(clientUrl, lacking.stdout)
  t.match(await plain.cli('doctor'), { ok: true, stdout: /in order/ })

  const typed = project(app, 'typescript', node, {
    'package.json': '{ "type": "module" }',
    'src/entities.ts': ENTITIES,
    'src/mikro-orm.config.ts': `
      import { defineConfig } from '@mikro-orm/postgresql'
      import { entities } from './entities.js'
      export default defineConfig({ entities, clientUrl: '${clientUrl}' })`,
  })
  t.match(await typed.cli('generate'), { ok: false, output: /npm install --save-dev tsx/ })
  borrow('tsx')
  t.match(await typed.cli('generate', 'Post', 'Vote', 'Export', '--store', 'sites'), { ok: true })
  t.hasStrict(JSON.parse((await typed.cli('openapi')).stdout), {
    paths: { '/api/posts': {}, '/api/votes': {}, '/api/sites': {} },
  })

  borrow('tap')
  t.match(await plain.run('node', 'test/resources/notes.test.js'), { ok: true, stdout: /^ok 1/m })
}
