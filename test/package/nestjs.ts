// Follows docs/nestjs.md, beside an installation of the package with MikroORM 7.
import { cpSync, existsSync, writeFileSync } from 'node:fs'
import { join, resolve } from 'node:path'
import { readPage } from '../docs/pages.js'
import { createDatabase } from '../support/database.js'
import { attempt, install, startProgram } from './workshop.js'

const NEST = ['@nestjs/common@12', '@nestjs/core@12', '@nestjs/platform-fastify@12']

async function build(t, folder: string, node: string): Promise<void> {
  // The peers are those of the folder above, so Nest's adapter has a Fastify of its own.
  const packages = [...NEST, '@mikro-orm/nestjs@7', 'reflect-metadata', 'rxjs']
  await install(folder, ['--legacy-peer-deps', '--install-strategy=shallow', ...packages], node)
  t.ok(existsSync(join(folder, 'node_modules/@nestjs/platform-fastify/node_modules/fastify')))

  cpSync('test/package/nestjs', join(folder, 'src'), { recursive: true })
  for (const { code } of readPage('docs/nestjs.md').samples)
    writeFileSync(join(folder, /^\/\/ (\S+)/.exec(code)![1]), code)
  const compilerOptions = {
    strict: true,
    declaration: true,
    experimentalDecorators: true,
    emitDecoratorMetadata: true,
    skipLibCheck: true,
    target: 'ES2023',
    module: 'NodeNext',
    rootDir: 'src',
    outDir: 'dist',
    types: ['node'],
    typeRoots: [resolve('node_modules/@types')],
  }
  writeFileSync(join(folder, 'tsconfig.json'), JSON.stringify({ compilerOptions }))
  const { output } = await attempt(folder, [resolve('node_modules/.bin/tsc')])
  t.equal(output, '', 'it compiles, without a cast')
}

export async function followNestGuide(t, app: string, node: string) {
  const folder = join(app, 'nest')
  await build(t, folder, node)

  const origin = await startProgram(t, folder, 'dist/main.js', node)
  const send = async (user: string, method: string, path: string, body?: object) => {
    const response = await fetch(`${origin}/api${path}`, {
      method,
      body: JSON.stringify(body),
      headers: { authorization: user, ...(body && { 'content-type': 'application/vnd.api+json' }) },
    })
    return { status: response.status, body: JSON.parse((await response.text()) || '{}') }
  }
  const statusOf = async (...request: Parameters<typeof send>) => (await send(...request)).status

  t.hasStrict(await send('', 'GET', '/v2/articles'), {
    status: 401,
    body: { errors: [{ detail: 'Sign in.' }] },
  })
  t.equal(await statusOf('mallory', 'GET', '/v2/articles'), 403)
  for (const title of ['Hello', 'Pinned']) {
    const data = { type: 'articles', attributes: { title } }
    t.equal(await statusOf('ann', 'POST', '/v2/articles', { data }), 201)
  }
  t.equal(await statusOf('ann', 'DELETE', '/v2/articles/1'), 204)
  t.equal(await statusOf('ann', 'GET', '/v2/articles/1'), 404)
  t.equal(await statusOf('ann', 'POST', '/v2/articles/1/-actions/restore'), 200)
  t.equal(await statusOf('ann', 'DELETE', '/v2/articles/2'), 409)
  t.strictSame(
    (await send('ann', 'GET', '/notices')).body,
    ['ann trashed Hello'],
    "a provider writes in the request's transaction",
  )
  t.equal(await statusOf('ann', 'GET', '/v2/openapi.json'), 200)

  const database = `DATABASE_URL=${await createDatabase(t)}`
  const command = [
    join(app, 'node_modules/.bin/fastify-jsonapi'),
    'doctor',
    '--app',
    'dist/main.js',
  ]
  const doctor = (...variables: string[]) =>
    attempt(folder, ['env', database, ...variables, ...command], node)
  t.hasStrict(await doctor(), { ok: true })
  t.match(await doctor('NOTICES_PATH=v2/articles'), {
    ok: false,
    output: /another route at GET \/api\/v2\/articles\. Register the API under another prefix/,
  })
}
