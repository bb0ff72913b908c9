// Serves a few entities with every property on show, and holds the API to `em.find` and `em.flush`.
import { Collection, type EntityMetadata, Reference, Utils, wrap } from '@mikro-orm/core'
import type { EntityManager, MikroORM } from '@mikro-orm/postgresql'
import { defineResource } from 'fastify-jsonapi-softdelete'
import pg from 'pg'
import type { Test } from 'tap'
import { type Family, optionsOf, settingsOf, VERDICTS } from '../../lib/orm/verdicts/table.js'
import { findMetadata } from '../../lib/orm/versions.js'
import { serve, type Served, type ServeOptions } from '../support/api.js'
import { createDatabase, createOrm, hasIcu } from '../support/database.js'

type Values = Record<string, any>

export interface Scene extends Served {
  orm: MikroORM
  /** A new EntityManager, as a request gets it. */
  em(): EntityManager
  sql(text: string): Promise<Values[]>
}

export interface OptionCase {
  /** The options that it shows to be honoured, as `setting.timezone` or `property.lazy`. It must set them. */
  covers: string[]
  /** Tells two cases of the same options apart. */
  name?: string
  /** The major that it needs. */
  only?: 6 | 7
  needsIcu?: true
  /** Why it cannot run on the installed version. */
  skip?: string | false
  /** Each one that has a table is served and compared. An entity `Thing` has the type `things`. */
  entities(): any[]
  settings?: Values | ((clientUrl: string) => Values)
  /** Runs once the tables are there. */
  schemaSql?: string
  /** Rows for `em.create` by entity name, or SQL. It runs before each write, and must give the same rows each time. */
  seed: Record<string, Values[]> | string
  /** Makes the EntityManager of each request, and of each call of the ORM that it is compared with. */
  em?(orm: MikroORM): EntityManager
  /** Members of a resource's definition by type, merged into the made one. A field or a type that is `null` is left out. */
  resources?: Record<string, Values | null>
  plugin?: Partial<ServeOptions>
  /** Members of a new resource of the first entity. A relationship is given as an id, a list of ids or null. */
  create?: Values
  /** The same, for its resource 1. */
  update?: Values
  /** Turns those members into what the ORM takes, where that differs. */
  toEntity?(members: Values): Values
  /** The codes of the warnings that start-up logs about the ORM's options. */
  warnings?: string[]
  /** What the comparison does not show. It runs last, on the seeded rows. */
  check?(t: Test, scene: Scene): Promise<unknown>
}

export const MAJOR = Number.parseInt(Utils.getORMVersion())
export const ID = { type: 'integer', primary: true, autoincrement: true } as const

export const runsHere = ({ only }: { only?: number }): boolean => (only ?? MAJOR) === MAJOR

const typeOf = (meta: EntityMetadata): string => `${meta.className.toLowerCase()}s`
const nameOf = (meta: EntityMetadata): any => (MAJOR === 6 ? meta.className : meta.class)
/** A relation with `mapToPk` holds the key itself. */
const idOf = (held: unknown): string =>
  isScalar(held)
    ? String(held)
    : [wrap(Reference.unwrapReference(held as object), true).getPrimaryKeys()].flat().join('~')
const asJson = (value: unknown): unknown => JSON.parse(JSON.stringify(value ?? null))
const isScalar = (value: unknown): boolean => value !== null && typeof value !== 'object'

interface Subject {
  meta: EntityMetadata
  definition: Values
}

function merged(made: Values, given: Values = {}): Values {
  const names = Object.keys({ ...made, ...given }).filter((name) => given[name] !== null)
  return Object.fromEntries(names.map((name) => [name, { ...made[name], ...given[name] }]))
}

function definitionOf(meta: EntityMetadata, served: EntityMetadata[], given: Values = {}): Values {
  const attributes: Values = {}
  const relationships: Values = {}
  for (const prop of Object.values(meta.properties)) {
    const { name, kind, targetMeta } = prop
    if (name.endsWith('__inverse')) continue
    if (prop.primary || prop.hidden || prop.embedded || prop.inherited) continue
    if (['deletedAt', 'trashedVia', 'type', meta.root.discriminatorColumn].includes(name)) continue
    const stored = prop.persist !== false && !prop.formula
    const writable = stored && !prop.generated && !prop.version
    if (kind === 'scalar' || kind === 'embedded') {
      const compares =
        kind === 'scalar' && (stored || !!prop.formula) && !/json|\[\]/.test(prop.columnTypes[0]!)
      attributes[name] = { writable, filterable: compares, sortable: compares }
    } else if (served.some((each) => each.class === targetMeta!.class))
      relationships[name] = {
        type: typeOf(targetMeta!),
        writable,
        includable: true,
        filterable: true,
      }
  }
  const writes = !meta.readonly && !(meta as Values).view
  const removal = 'deletedAt' in meta.properties ? 'trash' : 'delete'
  return {
    type: typeOf(meta),
    entity: meta.class,
    policy: { read: true, ...(writes && { create: true, update: true, [removal]: true }) },
    ...given,
    attributes: merged(attributes, given.attributes),
    relationships: merged(relationships, given.relationships),
  }
}

async function fetchData({ api }: Scene, path: string): Promise<any> {
  const response = await api.get(path)
  return response.document.data ?? response.document.errors
}

async function compareReads(t: Test, scene: Scene, { meta, definition }: Subject): Promise<void> {
  const { type, attributes, relationships } = definition
  const byKey = meta.primaryKeys.map((name) => ({ [name]: 'asc' }))
  const usual = [(meta as Values).orderBy ?? [], byKey].flat()
  const find = (where: Values, orderBy: Values[] = usual, populate: string[] = []) =>
    scene.em().find<any, any>(nameOf(meta), where, { orderBy, populate, cache: false } as never)
  const sameRows = async (query: string, expected: object[]) => {
    const data = await fetchData(scene, `/${type}?${query}`)
    t.strictSame(
      data.map((each: Values) => each.id ?? each),
      expected.map(idOf),
      `${type}?${query}`,
    )
  }

  const lazy = Object.keys(attributes).filter((name) => meta.properties[name]?.lazy)
  const entities = await find({}, usual, lazy)
  t.ok(entities.length > 0, `there are ${type} to compare`)
  const shown = entities.map((entity) => {
    const json = wrap(entity).toObject() as Values
    const nameInJson = (name: string) => meta.properties[name]?.serializedName ?? name
    return Object.fromEntries(
      Object.keys(attributes).map((name) => [name, asJson(json[nameInJson(name)])]),
    )
  })
  t.strictSame(
    (await fetchData(scene, `/${type}`)).map((each: Values) => [
      each.id ?? each,
      each.attributes ?? {},
    ]),
    entities.map((entity, index) => [idOf(entity), shown[index]]),
    `${type} are read`,
  )

  for (const [name, { filterable, sortable }] of Object.entries<Values>(attributes)) {
    const index = shown.findLastIndex((values) => isScalar(values[name]))
    if (filterable && index >= 0) {
      const held = entities[index][name]
      const value = held?.unwrap?.() ?? held
      const text = encodeURIComponent(String(shown[index]![name]))
      await sameRows(`filter[${name}]=${text}`, await find({ [name]: value }))
    }
    if (sortable) await sameRows(`sort=${name}`, await find({}, [{ [name]: 'asc' }, ...byKey]))
  }

  for (const name of Object.keys(relationships)) {
    const linked = (await find({}, usual, [name])).map(({ [name]: value }) =>
      (value instanceof Collection ? value.getItems() : value ? [value] : []).map(idOf),
    )
    const prop = meta.properties[name]!
    const isOrdered = prop.orderBy ?? (prop.targetMeta as Values).orderBy ?? prop.fixedOrder
    const inOrder = (ids: string[]) => (isOrdered ? ids : ids.toSorted())
    t.strictSame(
      (await fetchData(scene, `/${type}?include=${name}`)).map((each: Values) =>
        inOrder([each.relationships?.[name].data ?? []].flat().map(({ id }) => id)),
      ),
      linked.map(inOrder),
      `${type}?include=${name}`,
    )
  }
}

function documentOf({ definition }: Subject, members: Values, id?: string): Values {
  const data: Values = { type: definition.type, id, attributes: {}, relationships: {} }
  for (const [name, value] of Object.entries(members)) {
    const type = definition.relationships[name]?.type
    const identify = (key: unknown) => (key === null ? null : { type, id: String(key) })
    if (!type) data.attributes[name] = value
    else
      data.relationships[name] = {
        data: Array.isArray(value) ? value.map(identify) : identify(value),
      }
  }
  return { data }
}

const TABLES = `select oid::regclass::text as name from pg_class
  where relkind = 'r' and relnamespace::regnamespace::text !~ '^(pg_|information_schema)' order by 1`

async function runCase(t: Test, clientUrl: string, sql: Scene['sql'], given: OptionCase) {
  await sql(`do $$ declare name text; begin
    for name in select nspname from pg_namespace where nspname !~ '^(pg_|information_schema)' loop
      execute format('drop schema %I cascade', name);
    end loop; end $$; create schema public`)
  const settings = typeof given.settings === 'function' ? given.settings(clientUrl) : given.settings
  const entities = given.entities()
  const orm = await createOrm(t, entities, { clientUrl, ...settings })
  if (given.schemaSql) await sql(given.schemaSql)
  const em = () => given.em?.(orm) ?? orm.em.fork()
  const metas = entities.flatMap((entity) => findMetadata(orm.getMetadata(), entity) ?? [])
  const served = metas.filter(
    (meta) =>
      !meta.embeddable &&
      meta.tableName &&
      !meta.abstract &&
      given.resources?.[typeOf(meta)] !== null,
  )
  const subjects = served.map((meta) => ({
    meta,
    definition: definitionOf(meta, served, given.resources?.[typeOf(meta)] ?? {}),
  }))
  const resources = subjects.map(({ definition }) => defineResource(definition as never))
  const scene = {
    ...(await serve(t, orm, { resources, ...(given.em && { em }), ...given.plugin })),
    orm,
    em,
    sql,
  }

  const warnings = scene.logs.filter(({ code }) => code?.startsWith('orm-option'))
  t.strictSame(
    warnings.map(({ code }) => code),
    given.warnings ?? [],
    'start-up warnings',
    { warnings },
  )
  const set = [...settingsOf(orm.em), ...metas.flatMap((meta) => optionsOf(orm.em, meta))]
    .filter(({ family, name }) => family !== 'setting' || name in { ...settings })
    .map(({ family, name }) => `${family}.${name}`)
  // Discovery turns some options of a property into others, as `fieldName` into `fieldNames`.
  const isSet = (option: string) => set.includes(option) || option.startsWith('property.')
  t.strictSame(
    given.covers.filter((option) => !isSet(option) && isInThisMajor(option)),
    [],
    'it sets what it covers',
  )

  const tables = (await sql(TABLES)).map(({ name }) => name as string)
  const reseed = async () => {
    await sql(`set session_replication_role = replica;
      ${tables.map((name) => `delete from ${name};`).join('')}
      select setval(oid, 1, false) from pg_class where relkind = 'S'; reset session_replication_role`)
    if (typeof given.seed === 'string') return void (await sql(given.seed))
    const seeding = em()
    for (const [name, rows] of Object.entries(given.seed)) {
      const meta = metas.find(({ className }) => className === name)!
      for (const row of rows)
        await seeding.persist(seeding.create(nameOf(meta), structuredCopy(row))).flush()
    }
  }
  const stored = () =>
    sql(
      tables
        .map((name) => `select '${name}' || to_jsonb(t)::text as row from ${name} t`)
        .join(' union all ') + ' order by 1',
    )

  await reseed()
  for (const subject of subjects) await compareReads(t, scene, subject)

  const first = subjects[0]!
  const compareWrite = async (byApi: () => Promise<any>, byOrm: (em: EntityManager) => unknown) => {
    const before = await stored()
    const { statusCode, document } = await byApi()
    t.ok(statusCode < 300, 'the write is accepted', { document })
    const ours = await stored()
    t.strictNotSame(ours, before, 'it changes a row')
    await reseed()
    const writing = em()
    await byOrm(writing)
    await writing.flush()
    t.strictSame(ours, await stored(), 'it stores what a flush does')
    await reseed()
  }
  const { create, update, toEntity = structuredCopy } = given
  const path = `/${first.definition.type}`
  if (create)
    await compareWrite(
      () => scene.api.post(path, documentOf(first, create)),
      (em) => em.persist(em.create(nameOf(first.meta), toEntity(create))),
    )
  if (update)
    await compareWrite(
      () => scene.api.patch(`${path}/1`, documentOf(first, update, '1')),
      async (em) => {
        const populate = Object.keys(update).filter(
          (name) => name in first.definition.relationships,
        )
        const options = { populate, disableIdentityMap: false, cache: false }
        const entity = await em.findOneOrFail<any>(nameOf(first.meta), 1, options as never)
        em.assign(entity, toEntity(update), {
          mergeEmbeddedProperties: false,
          mergeObjectProperties: false,
        })
      },
    )
  await given.check?.(t, scene)
}

/** The ORM may keep and change what it is given. */
const structuredCopy = (values: Values): Values => Utils.copy(values)

function isInThisMajor(option: string): boolean {
  const [family, name] = option.split('.') as [Family, string]
  return runsHere(VERDICTS[family][name] ?? {})
}

/** Runs the cases in turn, on one database. `CASE=timezone` picks those whose title has that text. */
export async function runCases(t: Test, cases: readonly OptionCase[]): Promise<void> {
  const url = await createDatabase(t)
  const client = new pg.Client(url)
  await client.connect()
  t.teardown(() => client.end())
  const sql = async (text: string) => [await client.query(text)].flat().at(-1)!.rows
  for (const each of cases.filter(runsHere)) {
    const title = [each.covers.join(', '), each.name].filter(Boolean).join(': ')
    const lacksIcu = each.needsIcu && !(await hasIcu(url))
    const skip = lacksIcu ? 'this PostgreSQL has no ICU' : each.skip
    if (title.includes(process.env.CASE ?? ''))
      await t.test(title, { skip }, (t) => runCase(t, url, sql, each))
  }
}
