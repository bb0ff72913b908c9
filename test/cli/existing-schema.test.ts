// generate and doctor on tables that another framework made: few foreign keys, and habits of its own.
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { MikroORM } from '@mikro-orm/postgresql'
import t from 'tap'
import { serve } from '../support/api.js'
import { createDatabase, runSql } from '../support/database.js'
import { createProgram, typeFaults } from '../support/type-check.js'
import { createProject } from './project.js'

const clientUrl = await createDatabase(t)
const sql = (text) => runSql(clientUrl, text)
await sql(`
  create table growers (id serial primary key, pin_digest text not null, token_count int, deleted_at timestamptz);
  create table plots (id serial primary key, grower_id int not null, parent_id int, last_grower_id int,
    shop_grower_id text, created_at timestamptz not null, discarded_at timestamptz);
  create table beds (id serial primary key, plot_id int not null references plots, grower_id int not null references growers,
    label text, row int);
  create unique index beds_label on beds (label) where row > 0;
  create table photos (id serial primary key, owner_type text not null, owner_id int not null, seed_type text, seed_id text,
    grower_type text, grower_id int);
  create table seeds (code text primary key, key text, value text);
  create table api_keys (id serial primary key, value text);
  insert into growers values (1, 'x', 0, null), (2, 'y', 0, now());
  insert into plots (grower_id, created_at) values (1, now());
  insert into beds (plot_id, grower_id) values (1, 1);
  insert into photos (owner_type, owner_id) values ('Grower', 1), ('Garden::Plot', 1), ('Shed''s', 1);
  update photos set grower_type = 'amateur'`)

const ENTITIES = `
import { EntitySchema } from '@mikro-orm/core'
const id = { type: 'integer', primary: true }
const [int, text, time] = ['integer', 'text', 'datetime'].map((type) => ({ type, nullable: true }))
const needed = (column: object | undefined) => ({ ...column, nullable: false })
const table = (name: string, tableName: string, properties: object, more = {}) =>
  new EntitySchema<Record<string, any>>({ name, tableName, properties, ...more } as any)

export const Grower = table('Grower', 'growers', { id, pinDigest: needed(text), tokenCount: int, deletedAt: time })
export const Plot: EntitySchema<Record<string, any>> = table('Plot', 'plots', {
  id, growerId: needed(int), parentId: int, lastGrowerId: int, shopGrowerId: text, createdAt: needed(time), discardedAt: time,
  beds: { kind: '1:m', entity: () => Bed, mappedBy: 'plot', orphanRemoval: true },
})
export const Bed = table('Bed', 'beds', {
  id, label: text, row: int, plot: { kind: 'm:1', entity: () => Plot }, grower: { kind: 'm:1', entity: () => Grower },
}, { uniques: [{ name: 'beds_label', properties: ['label'], where: 'row > 0' }] })
export const Photo = table('Photo', 'photos', { id, ownerType: needed(text), ownerId: needed(int), seedType: text, seedId: text, growerType: text, growerId: int })
export const Seed = table('Seed', 'seeds', { code: { type: 'text', primary: true }, key: text, value: text })
export const ApiKey = table('ApiKey', 'api_keys', { id, value: text })
export const entities = [Grower, Plot, Bed, Photo, Seed, ApiKey]
`
const project = (url, more = {}) =>
  createProject(t, {
    'package.json': '{ "type": "module" }',
    'src/entities.ts': ENTITIES,
    'src/mikro-orm.config.ts': `
      import { defineConfig } from '@mikro-orm/postgresql'
      import { entities } from './entities.js'
      export default defineConfig({ entities, clientUrl: '${url}' })`,
    ...more,
  })
const { root, run } = project(clientUrl)
let json
const read = (type) => readFileSync(join(root, `src/resources/${type}.ts`), 'utf8')

t.test('relationships are guessed from names', async (t) => {
  json = (await run('generate --json')).json
  t.strictSame(json.guesses, [
    { type: 'photos', name: 'owner', targets: ['plots', 'growers'] },
    { type: 'photos', name: 'grower', targets: ['growers'] },
    { type: 'plots', name: 'grower', targets: ['growers'] },
    { type: 'plots', name: 'parent', targets: ['plots'] },
    { type: 'plots', name: 'lastGrower', targets: ['growers'] },
  ])
  t.match(read('photos'), "typeValues: { plots: 'Garden::Plot', growers: 'Grower' }")
  t.strictSame(json.drafts, [{ type: 'photos', name: 'seed' }])
  t.match(read('photos'), /\/\/ +typeProperty: 'seedType'/)
})

t.test('without a database, a polymorphic relationship is left to be completed', async (t) => {
  const { code, stdout } = await project(`${clientUrl}_absent`).run('generate')
  t.equal(code, 0)
  t.match(stdout, /look polymorphic.*\n {2}photos.owner, photos.seed, photos.grower\n/)
  t.match(
    stdout,
    /suggest secrets[^]*\n {2}ApiKey.value, Grower.pinDigest\n\nA create needs.*\n {2}Grower.pinDigest\n/,
  )
  t.match(stdout, /mark deleted rows already.*\n {2}Grower.deleted_at, Plot.discarded_at\n/)
})

t.test('the suggestions agree with each other, and keep each constraint', async (t) => {
  t.strictSame(json.cascades, [
    { type: 'growers', name: 'beds', rule: 'restrict' },
    { type: 'growers', name: 'photos', rule: 'restrict' },
    { type: 'growers', name: 'plots', rule: 'restrict' },
    { type: 'plots', name: 'beds', rule: 'cascade' },
    { type: 'plots', name: 'photos', rule: 'restrict' },
  ])
  t.match(
    json.helperCalls,
    /adopt.*\nsoftDeletable\(Grower\)\nsoftDeletable\(Plot, \{ property: 'discardedAt' \}\)\n\n/,
  )
  t.match(json.helperCalls, "softDeletable(Bed, { parents: ['plot'] })")
  t.notMatch(json.helperCalls, /uniqueAmongLive/)
  t.notMatch(read('plots'), 'discardedAt: {', 'a trash column is no attribute')
})

t.test('the output compiles', async (t) => {
  const files = json.files.map(({ path }) => join(root, path))
  const program = createProgram(files)
  t.strictSame(
    files.flatMap((file) => typeFaults(program, file)),
    [],
  )
})

t.test('once it is opened, a create works or is not offered', async (t) => {
  const { entities } = await import(join(root, 'src/entities.ts'))
  const { default: options } = await import(join(root, 'src/resources/index.ts'))
  const orm = await MikroORM.init({ entities, clientUrl })
  t.teardown(() => orm.close(true))
  const writable = (fields = {}) =>
    Object.fromEntries(
      Object.entries<object>(fields).map(([name, field]) => [name, { ...field, writable: true }]),
    )
  const { api, logs } = await serve(t, orm, {
    resources: options.resources.map((each) => ({
      ...each,
      relationships: writable(each.relationships),
      policy: { read: true, create: true },
    })),
  })
  t.strictSame(
    logs.filter(({ code }) => code === 'create-impossible'),
    [],
  )
  const create = async (type, data = {}) =>
    (await api.post(`/${type}`, { data: { type, ...data } })).statusCode
  const grower = { data: { type: 'growers', id: '1' } }
  t.equal(await create('seeds', { id: 'kale' }), 201)
  t.equal(await create('seeds'), 422)
  t.equal(await create('plots', { relationships: { grower } }), 201)
  t.equal(await create('photos', { relationships: { owner: grower } }), 201)
  t.equal(await create('growers'), 405)
  t.strictSame(await sql('select owner_type from photos where id = 4'), [{ owner_type: 'Grower' }])
})

t.test('doctor finds unknown type names, and trash columns that are not in use', async (t) => {
  const { findings } = (await run('doctor --json')).json
  t.strictSame(
    findings.map(({ id }) => id),
    [
      'trash-column-unused:growers',
      'trash-column-unused:plots',
      'type-value-unknown:photos.owner_type',
    ],
  )
})

t.test('doctor --sql is the whole migration, and a warning can be accepted', async (t) => {
  const { run } = project(clientUrl, {
    'src/app.ts': `
      import { softDeletable } from 'fastify-jsonapi-softdelete'
      import { Bed, Grower, Photo, Plot, Seed } from './entities.js'
      for (const each of [Grower, Photo, Seed]) softDeletable(each)
      softDeletable(Plot, { property: 'discardedAt' })
      softDeletable(Bed, { parents: ['plot'] })
      export default {
        acceptedFindings: ['unique-covers-trash:beds_label'],
        resources: [
          { type: 'plots', entity: Plot, softDelete: { cascade: ['beds'] } },
          ...[Grower, Photo, Seed].map((entity) => ({ type: entity.meta.tableName, entity })),
        ],
      }`,
  })
  const doctor = (flags = '') => run(`doctor --app src/app.ts ${flags}`)
  const { stdout } = await doctor()
  t.match(
    stdout,
    /^Errors: 3\. Warnings: 6\.\n +3 {2}error column-missing\n +1 {2}warning cascade-not-indexed\n +5 {2}warning trash-not-indexed\n\n/,
  )
  t.match(stdout, 'And 2 more. --all prints them.')
  t.equal((await doctor('--all')).stdout.match(/id: trash-not-indexed:/g)?.length, 5)
  await sql((await doctor('--sql')).stdout)
  t.hasStrict(await doctor('--strict'), {
    code: 0,
    stdout: 'The schema and the rows are in order.\n',
  })
})
