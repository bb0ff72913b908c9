// One application, served once for each shape of key: every feature must work alike.
import { EntitySchema } from '@mikro-orm/core'
import Fastify from 'fastify'
import jsonapi, {
  bannable,
  compositeId,
  defineAuditEntity,
  defineResource,
  softDeletable,
  uniqueAmongLive,
} from 'fastify-jsonapi-softdelete'
import jsonapiOpenApi from 'fastify-jsonapi-softdelete/openapi'
import { assertSoftDeleted } from 'fastify-jsonapi-softdelete/testing'
import t from 'tap'
import { serve } from '../support/api.js'
import { createOrm } from '../support/database.js'

const entity = (name: string, properties: object): EntitySchema<any> =>
  new EntitySchema<any>({ name, properties: properties as any })
const padded = { type: 'string', columnType: 'char(8)', primary: true }
const serial = { id: { type: 'integer', primary: true } }
const text = { type: 'text', nullable: true }
const Code = entity('Code', { code: padded })

const SHAPES = {
  Padded: { key: () => ({ code: { ...padded } }), id: (name: string) => name },
  Paired: {
    key: () => ({ realm: { ...padded }, code: { type: 'text', primary: true } }),
    id: (name: string) => compositeId('x', `${name}!`),
  },
  Related: {
    key: () => ({ code: { kind: '1:1', entity: () => Code, owner: true, primary: true } }),
    id: (name: string) => name,
  },
}

function entitiesOf(shape: string, key: () => object) {
  const toOne = (target: () => any, more = {}) => ({ kind: 'm:1', entity: target, ...more })
  const toMany = (target: () => any, mappedBy: string, more = {}) => ({
    kind: '1:m',
    entity: target,
    mappedBy,
    ...more,
  })
  const User: EntitySchema<any> = entity(`${shape}User`, {
    ...key(),
    name: text,
    maps: toMany(() => Chart, 'author', { orphanRemoval: true }),
    stars: { kind: 'm:n', entity: () => Chart, owner: true, pivotEntity: () => Star },
  })
  const Chart: EntitySchema<any> = entity(`${shape}Chart`, {
    ...key(),
    title: text,
    author: toOne(() => User),
    base: toOne(() => Chart, { nullable: true }),
    insets: toMany(() => Chart, 'base'),
    visits: toMany(() => Visit, 'chart'),
    loans: toMany(() => Loan, 'chart'),
  })
  const Star = entity(`${shape}Star`, {
    user: toOne(() => User, { primary: true }),
    chart: toOne(() => Chart, { primary: true }),
  })
  const Visit = entity(`${shape}Visit`, { ...serial, chart: toOne(() => Chart, { mapToPk: true }) })
  const Loan = entity(`${shape}Loan`, { ...serial, chart: toOne(() => Chart, { ref: true }) })
  softDeletable(User)
  bannable(User)
  softDeletable(Chart, { parents: ['author', 'base'] })
  uniqueAmongLive(Chart, ['author', 'title'])
  softDeletable(Star, { parents: ['chart'] })
  return { User, Chart, Star, Visit, Loan }
}

const Audit = defineAuditEntity({ changes: true })
const models = Object.entries(SHAPES).map(([shape, { key, id }]) => ({
  shape,
  id,
  entities: entitiesOf(shape, key),
}))
const orm = await createOrm(t, [
  Code,
  Audit,
  ...models.flatMap((each) => Object.values(each.entities)),
])
const execute = (sql: string): Promise<any[]> => orm.em.fork().execute(sql)
await execute(`insert into code select unnest('{ann, bob, sea, bay, cove, reef}'::text[])`)

for (const { shape, id, entities } of models)
  t.test(`${shape} keys`, async (t) => {
    const { User, Chart, Star, Visit, Loan } = entities
    const [ann, bob, sea, bay, cove] = ['ann', 'bob', 'sea', 'bay', 'cove'].map(id) as [
      string,
      string,
      string,
      string,
      string,
    ]
    const link = (type: string) => ({ type, writable: true, includable: true, filterable: true })
    const code = shape === 'Related' ? { code: link('codes') } : {}
    const plain = { read: true, create: true, update: true }
    const policy = { ...plain, trash: true, restore: true, viewTrash: true, forceDelete: true }
    const heard: string[] = []
    let scope: (context: any) => any = () => true
    const resources: any[] = [
      { type: 'codes', entity: Code, policy: { read: true } },
      {
        type: 'users',
        entity: User,
        id: { clientGenerated: true },
        policy: { ...policy, ban: true, unban: true, export: true, anonymize: true },
        softDelete: { cascade: ['maps'] },
        anonymize: { name: 'Nobody' },
        attributes: { name: { writable: true } },
        relationships: {
          ...code,
          maps: { type: 'charts', includable: true },
          stars: link('charts'),
        },
      },
      {
        type: 'charts',
        entity: Chart,
        id: { clientGenerated: true },
        page: { strategy: 'cursor' },
        policy,
        history: true,
        scope: (context: any) => scope(context),
        softDelete: { cascade: ['insets', 'visits'], restrict: ['loans'], retentionDays: 0 },
        hooks: {
          cascaded: ({ ids }: any) => void heard.push(...ids),
          beforeCascadeDelete: ({ records }: any) =>
            void heard.push(...records.map((each: any) => each.title)),
        },
        attributes: { title: { writable: true, sortable: true } },
        relationships: {
          ...code,
          author: link('users'),
          base: link('charts'),
          insets: link('charts'),
        },
      },
      { type: 'stars', entity: Star, policy, relationships: { chart: link('charts') } },
      { type: 'visits', entity: Visit, policy: plain, relationships: { chart: link('charts') } },
      {
        type: 'loans',
        entity: Loan,
        policy: { ...plain, delete: true },
        relationships: { chart: link('charts') },
      },
    ].map((each) => defineResource(each as any))
    const { api, app } = await serve(t, orm, {
      resources,
      audit: Audit,
      atomic: true,
      auth: { users: resources[1] } as any,
    })
    const service = () => app.jsonapi.service()

    const chart = (id: string) => ({ type: 'charts', id })
    const user = (id: string) => ({ type: 'users', id })
    const create = (
      type: string,
      name: string,
      attributes: object,
      relationships = {},
    ): Promise<any> =>
      api.create(type, {
        id: id(name),
        attributes,
        relationships: {
          ...relationships,
          ...(code.code && { code: { type: 'codes', id: name } }),
        },
      } as any)
    const idsOf = (data: any): string[] => [data ?? []].flat().map((each) => each.id)
    const read = async (path: string, client = api): Promise<any> => {
      const { statusCode, document } = await client.get(path)
      t.equal(statusCode, 200, path)
      return document
    }
    const listed = async (path: string, client = api): Promise<string[]> => {
      const { data, links } = await read(path, client)
      const next = links?.next?.replace(/^.*?\/api/, '')
      return [...idsOf(data), ...(next ? await listed(next, client) : [])]
    }
    const signedIn = async (sub: string, path: string) =>
      app.inject({
        url: `/api${path}`,
        headers: { authorization: `Bearer ${app.jwt.sign({ sub })}` },
      })

    t.beforeEach(async () => {
      scope = () => true
      await execute(`truncate ${shape}_user, ${Audit.meta.tableName} cascade`)
      await create('users', 'ann', { name: 'Ann' })
      await create('users', 'bob', { name: 'Bob' })
      await create('charts', 'sea', { title: 'Sea' }, { author: user(ann) })
      await create('charts', 'bay', { title: 'Bay' }, { author: user(bob), base: chart(sea) })
      await create('charts', 'cove', { title: 'Cove' }, { author: user(bob), base: chart(bay) })
      await api.create('visits', { relationships: { chart: chart(cove) } })
      heard.length = 0
    })

    t.test('are read, included, filtered and paged', async (t) => {
      t.strictSame(
        (await service().check()).warnings.filter(({ message }) => /softDeletable/.test(message)),
        [],
      )
      const { data, included } = await read(`/charts/${bay}?include=author.maps,base`)
      t.match(data, { id: bay, relationships: { base: { data: chart(sea) } } })
      t.strictSame(idsOf(included).sort(), [bob, cove, sea].sort())
      t.strictSame(await listed('/charts?page[size]=1'), [bay, cove, sea])
      t.strictSame(await listed(`/charts?filter[id]=${sea},${bay}`), [bay, sea])
      t.strictSame(
        await listed(`/charts?filter[or][0][base]=${sea}&filter[or][1][author]=${ann}`),
        [bay, sea],
      )
      t.strictSame(await listed(`/visits?filter[chart.author]=${ann}`), [])
      const part = await read(`/users/${bob}?include=maps&page[maps][size]=1&sort[maps]=-title`)
      t.strictSame(idsOf(part.included), [cove])
      if (shape === 'Padded') t.strictSame(await listed('/charts/bay%20%20'), [bay])
    })

    t.test('are written, alone and in a batch, and have a history', async (t) => {
      const { document } = await api.update('charts', cove, {
        attributes: { title: 'Creek' },
        relationships: { base: chart(sea) },
      })
      t.match(document.data, { id: cove, attributes: { title: 'Creek' } })
      const [entry] = await execute(`select * from ${Audit.meta.tableName} where action = 'update'`)
      t.match(entry, { subject_id: cove, changes: { base: { from: chart(bay), to: chart(sea) } } })
      t.equal(
        (await create('charts', 'reef', { title: 'Bay' }, { author: user(bob) })).statusCode,
        422,
      )
      t.equal(
        (await create('charts', 'sea', { title: 'Other' }, { author: user(bob) })).statusCode,
        409,
      )
      t.equal((await api.create('users', {})).statusCode, 422)

      const reef = { type: 'charts', lid: 'reef' }
      const batch = await api.atomic([
        {
          op: 'add',
          data: {
            ...reef,
            ...(!code.code && { id: id('reef') }),
            attributes: { title: 'Bay' },
            relationships: {
              author: { data: user(ann) },
              ...(code.code && { code: { data: { type: 'codes', id: 'reef' } } }),
            },
          },
        },
        { op: 'add', ref: { ...reef, relationship: 'insets' }, data: [chart(cove)] },
        { op: 'update', ref: { ...user(ann), relationship: 'stars' }, data: [reef, chart(bay)] },
        { op: 'remove', ref: reef },
      ])
      t.equal(batch.statusCode, 200)
      t.strictSame(await listed('/charts'), [bay, sea])
      t.strictSame(await listed(`/users/${ann}/stars`), [bay])
    })

    t.test('make link rows that are resources, with a trash of their own', async (t) => {
      const stars = `/users/${ann}/relationships/stars`
      await api.post(stars, { data: [chart(sea), chart(bay)] })
      const [first, second] = await listed('/stars')
      await api.delete(stars, { data: [chart(bay)] })
      t.strictSame(await listed('/stars?filter[only-trashed]=true'), [first])
      await api.post(stars, { data: [chart(bay)] })
      await api.delete(`/stars/${second}`)
      t.strictSame(await listed(stars), [bay])
      const log = await execute(
        `select action, subject_id from ${Audit.meta.tableName} where subject_type = 'stars' order by id`,
      )
      t.strictSame(log.map(Object.values), [
        ['trash', first],
        ['restore', first],
        ['trash', second],
      ])
    })

    t.test('cascade, hide followers, and are restricted', async (t) => {
      const loan: any = await api.create('loans', { relationships: { chart: chart(cove) } })
      t.equal((await api.delete(`/charts/${sea}`)).statusCode, 409)
      await api.delete(`/loans/${loan.document.data.id}`)
      t.equal((await api.delete(`/charts/${sea}`)).statusCode, 204)
      t.strictSame(heard.toSorted(), [bay, cove].sort())
      t.strictSame(await listed('/visits'), [])
      t.equal((await api.action('charts', bay, 'restore')).statusCode, 409)
      await create('charts', 'reef', { title: 'Sea' }, { author: user(ann) })
      t.equal((await api.action('charts', sea, 'restore')).statusCode, 409)
      await api.delete(`/charts/${id('reef')}`)
      t.equal((await api.action('charts', sea, 'restore')).statusCode, 200)
      t.strictSame(await listed('/charts'), [bay, cove, sea])
      t.equal((await listed('/visits')).length, 1)
    })

    t.test('name users, who sign in, are banned, exported and anonymized', async (t) => {
      for (const where of [
        (user: any) => ({ author: user }),
        (user: any) => ({ author: { $in: [user] } }),
      ]) {
        scope = ({ user }) => where(user)
        t.strictSame(idsOf((await signedIn(bob, '/charts')).json().data), [bay, cove])
      }
      const record = await service().find('users', ann)
      t.strictSame(await listed('/charts', api.as(record as object)), [sea])
      scope = () => true

      const exported = await listed(`/users/${ann}/-actions/export?page[size]=1`)
      t.strictSame(
        exported.filter((each) => !/^\d+$/.test(each)).sort(),
        [ann, bay, cove, sea].sort(),
      )
      await service().ban(ann, { reason: 'Spam' })
      t.equal((await signedIn(ann, '/charts')).statusCode, 403)
      t.strictSame(await listed('/charts'), [])
      await service().unban(ann)
      t.strictSame(await listed('/charts'), [bay, cove, sea])
      await service().anonymize('users', bob)
      t.equal((await read(`/users/${bob}`)).data.attributes.name, 'Nobody')
    })

    t.test('hold in the host’s flushes, and in a repair', async (t) => {
      const em = orm.em.fork()
      const author = await em.findOneOrFail(User, { name: 'Ann' }, { populate: ['maps'] as any })
      const [top] = author.maps.getItems()
      const inset = await em.findOneOrFail(Chart, { title: 'Bay' })
      author.stars.add(inset)
      author.maps.remove(top)
      await em.flush()
      t.ok(inset.deletedAt)
      await assertSoftDeleted(t, api, 'charts', top)
      em.create(Visit, { chart: shape === 'Paired' ? [inset.realm, inset.code] : 'bay     ' })
      t.match(await em.flush().catch(String), `charts ${bay}, which is trashed`)

      await execute(`update ${shape}_chart set deleted_at = null where title = 'Sea'`)
      await service().repair({ batchSize: 1 })
      t.strictSame(await listed(`/users/${ann}/maps`), [sea])
      t.strictSame(await listed(`/users/${ann}/stars`), [bay])
    })

    t.test('are previewed and purged', async (t) => {
      const counts = { charts: 3, visits: 1 }
      t.match((await service().previewDelete('charts', sea)).counts, { charts: 3 })
      await service().trash('charts', sea)
      heard.length = 0
      for (const dryRun of [true, false])
        t.strictSame((await service().purge({ dryRun, batchSize: 1 })).counts, counts)
      t.strictSame(heard.toSorted(), ['Bay', 'Cove', bay, cove].sort())
      const [entry] = await execute(
        `select subject_id from ${Audit.meta.tableName} where action = 'purge'`,
      )
      t.equal(entry.subject_id, sea)
      t.strictSame((await service().forceDelete('users', ann)).counts, { users: 1 })
    })

    t.test('are described, and cannot be anonymized', async (t) => {
      const wrong = defineResource<any>({ type: 'people', entity: User, anonymize: { code: 'x' } })
      await t.rejects(serve(t, orm, { resources: [wrong] }), /anonymize cannot overwrite "code"/)
      const described = Fastify()
      t.teardown(() => described.close())
      await described.register(jsonapi, { orm, resources, audit: Audit })
      await described.register(jsonapiOpenApi)
      const { paths } = (await described.inject('/openapi.json')).json()
      t.ok(paths['/charts/{id}/relationships/author'].patch)
    })
  })
