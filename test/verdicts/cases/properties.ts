import { EntitySchema, types } from '@mikro-orm/core'
import { ID, type OptionCase } from '../harness.js'
import { entity, lists } from '../things.js'

const covering = (names: string) => names.split(' ').map((name) => `property.${name}`)
const TEXT = { type: 'string', nullable: true }
const thing = (properties: object, more = {}) => entity('Thing', properties, more)
const embeddable = (name: string, properties: object) =>
  new EntitySchema<any>({ name, embeddable: true, properties } as any)
const edit = (attributes: object) => ({ data: { type: 'things', id: '1', attributes } })
const twoTitles = { Thing: [{ title: 'b' }, { title: 'a' }] }
const idsIn = ({ document }: any) => document.data.map(({ id }: any) => id)
const MEASURES = {
  code: 'c',
  host: '::1',
  short: 'abc',
  at: '2021-01-01T00:00:00.600Z',
  price: '1.125',
  rate: 2.5,
  serial: '7',
  ratio: '0.25',
}

export default [
  {
    covers: covering('name fieldName fieldNames primary autoincrement nullable type'),
    entities: () => [
      thing({
        id: { ...ID, fieldName: 'Thing No' },
        title: { type: 'string', fieldName: 'Order' },
        note: { ...TEXT, fieldNames: ['select'] },
      }),
    ],
    seed: { Thing: [{ title: 'b', note: 'x' }, { title: 'a' }] },
    create: { title: 'c', note: null },
    update: { title: 'd', note: null },
  },
  {
    covers: covering('columnType columnTypes length precision scale runtimeType'),
    entities: () => [
      thing({
        code: { type: 'string', columnType: 'char(4)' },
        host: { type: 'string', columnTypes: ['inet'] },
        short: { type: 'string', length: 3 },
        at: { type: 'datetime', length: 0 },
        price: { type: 'decimal', precision: 6, scale: 3 },
        rate: { type: types.decimal, precision: 4, scale: 1, runtimeType: 'number' },
        serial: { type: types.bigint, runtimeType: 'string' },
        ratio: { type: types.double, runtimeType: 'string' },
      }),
    ],
    seed: `insert into thing (code, host, short, at, price, rate, serial, ratio) values
      ('b', '10.0.0.10', 'b', '2020-01-02Z', 10, 10.5, 812345678901234567, 10.5),
      ('a', '10.0.0.9', 'a', '2020-01-01Z', 9.5, 9, 9, 9)`,
    create: MEASURES,
    update: MEASURES,
    toEntity: (members) => ({ ...members, at: new Date(members.at) }),
  },
  {
    covers: covering('enum items nativeEnumName array'),
    entities: () => [
      thing({
        size: { type: 'string', enum: true, items: ['small', 'large'], nativeEnumName: 'size' },
        level: { type: 'number', enum: true, items: [10, 2] },
        sizes: { type: 'string[]', enum: true, array: true, items: ['small', 'large'] },
        words: { type: 'string[]', array: true },
      }),
    ],
    seed: {
      Thing: [
        { size: 'large', level: 10, sizes: ['large'], words: ['a b', 'c,d'] },
        { size: 'small', level: 2, sizes: [], words: [] },
      ],
    },
    create: { size: 'small', level: 2, sizes: ['small', 'large'], words: ['"'] },
    update: { size: 'small', level: 2, sizes: ['small'], words: ['{}'] },
  },
  {
    covers: covering('customOrder'),
    entities() {
      const things = {
        kind: '1:m',
        entity: () => Thing,
        mappedBy: 'box',
        orderBy: { urgency: 'asc' },
      }
      const Box: any = entity('Box', { things })
      const Thing = thing({
        urgency: { ...TEXT, customOrder: ['low', "mid'dle", 'high'] },
        box: { kind: 'm:1', entity: () => Box },
      })
      return [Thing, Box]
    },
    seed: `insert into box values (1);
      insert into thing (urgency, box_id) values ('high', 1), ('another', 1), ('low', 1), ('mid''dle', 1)`,
    resources: { things: { page: { strategy: 'cursor' } } },
    async check(t, { api }) {
      const ids = []
      for (let next = '/things?sort=-urgency&page[size]=1'; next;) {
        const response: any = await api.get(next)
        ids.push(...idsIn(response))
        next = response.document.links.next?.replace(/^.*\/api/, '')
      }
      t.strictSame(ids, ['2', '1', '4', '3'], 'a cursor follows it')
    },
  },
  {
    covers: covering('collation'),
    only: 7,
    entities: () => [thing({ title: { ...TEXT, collation: 'C' } })],
    seed: { Thing: [{ title: 'a' }, { title: 'B' }] },
    update: { title: 'c' },
  },
  {
    covers: covering('columnType'),
    name: 'a nondeterministic collation',
    needsIcu: true,
    entities: () => [thing({ title: { ...TEXT, columnType: 'text' }, note: TEXT })],
    schemaSql: `create collation blind (provider = icu, locale = 'und-u-ks-level2', deterministic = false);
      alter table thing alter title type text collate blind`,
    seed: { Thing: [{ title: 'Élan', note: 'x' }, { title: 'other' }, { title: 'élan' }] },
    async check(t, scene) {
      await lists('/things?filter[title][contains]=LA', '1 3')(t, scene)
      await lists(`/things?filter[title][startsWith]=${encodeURIComponent('É')}`, '1 3')(t, scene)
    },
  },
  {
    covers: covering('comment'),
    name: 'start-up warns of an option that it does not know',
    entities: () => [thing({ title: { ...TEXT, comment: 'known', novelty: true } })],
    seed: twoTitles,
    create: { title: 'c' },
    warnings: ['orm-option-unknown'],
  },
  {
    covers: covering('default defaultRaw returning'),
    entities: () => [
      thing({
        title: TEXT,
        state: { type: 'string', default: 'new' },
        known: { ...TEXT, default: 'only to the entity' },
        total: { type: 'integer', defaultRaw: '6 * 7' },
        loud: { ...TEXT, returning: true },
      }),
    ],
    schemaSql: `alter table thing alter known drop default;
      create function shout() returns trigger language plpgsql as $$ begin new.loud = upper(new.title); return new; end $$;
      create trigger shout before insert or update on thing for each row execute function shout()`,
    seed: twoTitles,
    create: { title: 'c' },
    update: { title: 'd' },
    async check(t, { api }) {
      t.match((await api.patch('/things/1', edit({ title: 'e' }))).document.data, {
        attributes: { loud: 'E' },
      })
    },
  },
  {
    covers: covering('onCreate onUpdate'),
    entities: () => [
      thing({
        title: TEXT,
        slug: { ...TEXT, onCreate: ({ title }: any) => `${title}-1` },
        last: { ...TEXT, onUpdate: ({ title }: any) => `now ${title}` },
      }),
    ],
    seed: twoTitles,
    create: { title: 'c' },
    update: { title: 'd' },
  },
  {
    covers: covering('version'),
    entities: () => [thing({ title: TEXT, revision: { type: 'integer', version: true } })],
    resources: { things: { attributes: { revision: { writable: true } } } },
    seed: twoTitles,
    create: { title: 'c' },
    update: { title: 'd' },
    async check(t, { api, sql }) {
      t.equal((await api.patch('/things/1', edit({ title: 'e', revision: 1 }))).statusCode, 200)
      for (const stale of [
        { title: 'f', revision: 1 },
        { revision: 1 },
        { title: 'e', revision: 9 },
      ])
        t.match((await api.patch('/things/1', edit(stale))).document.errors, [
          {
            status: '409',
            code: 'version-conflict',
            source: { pointer: '/data/attributes/revision' },
          },
        ])
      t.strictSame(await sql('select title, revision from thing where id = 1'), [
        { title: 'e', revision: 2 },
      ])
    },
  },
  {
    name: 'a read-only version',
    covers: covering('version'),
    entities: () => [thing({ title: TEXT, revision: { type: 'integer', version: true } })],
    resources: { things: { attributes: { revision: { writable: false } } } },
    seed: twoTitles,
    create: { title: 'c' },
    update: { title: 'd' },
    async check(t, { api, sql }) {
      t.equal((await api.patch('/things/1', edit({ title: 'e', revision: 1 }))).statusCode, 200)
      const { document } = await api.patch('/things/1', edit({ title: 'f', revision: 1 }))
      t.match(document.errors, [{ status: '409', code: 'version-conflict' }])
      t.strictSame(await sql('select title from thing where id = 1'), [{ title: 'e' }])
    },
  },
  {
    covers: covering('concurrencyCheck'),
    entities: () => [thing({ title: { ...TEXT, concurrencyCheck: true }, note: TEXT })],
    seed: twoTitles,
    create: { title: 'c' },
    update: { title: 'd', note: 'x' },
    async check(t, { api }) {
      const { document } = await api.patch('/things/1', edit({ note: 'alone' }))
      t.match(
        document.errors,
        [{ status: '409', code: 'version-conflict' }],
        'a flush refuses it too',
      )
    },
  },
  {
    covers: covering('formula generated lazy ref'),
    entities: () => [
      thing({
        title: TEXT,
        size: { type: 'integer', formula: 'length(title)' },
        echo: { type: 'string', formula: 'title || title', lazy: true },
        loud: { ...TEXT, generated: '(upper(title)) stored' },
        body: { ...TEXT, lazy: true },
        draft: { ...TEXT, lazy: true, ref: true },
      }),
    ],
    seed: `insert into thing (title, body, draft) values ('bb', 'y', 'q'), ('a', 'x', 'p')`,
    create: { title: 'c', body: 'z', draft: 'r' },
    update: { title: 'd', body: 'z' },
    async check(t, { api, sql }) {
      await api.patch('/things/1', edit({ draft: 'r' }))
      t.strictSame(await sql('select draft from thing where id = 1'), [{ draft: 'r' }])
    },
  },
  {
    covers: covering('persist hydrate getter getterName setter accessor'),
    entities() {
      class Thing {
        title = ''
        _email = ''
        cents = 0
        get initial() {
          return this.title.charAt(0)
        }
        get slug() {
          return `${this.title}-slug`
        }
        shouted() {
          return this.title.toUpperCase()
        }
        get price() {
          return this.cents / 100
        }
        set price(value) {
          this.cents = value * 100
        }
        get email() {
          return this._email
        }
        set email(value) {
          this._email = value
        }
      }
      const virtual = { type: 'string', persist: false, getter: true }
      const properties = {
        title: TEXT,
        cents: { type: 'integer' },
        initial: virtual,
        loud: { ...virtual, getterName: 'shouted' },
        price: { ...virtual, type: 'number', setter: true },
        slug: { ...TEXT, getter: true, hydrate: false },
        _email: { ...TEXT, accessor: 'email' },
      }
      return [thing(properties, { class: Thing })]
    },
    resources: {
      things: {
        attributes: {
          price: { writable: true },
          _email: null,
          email: { writable: true },
          slug: { writable: false, filterable: false },
        },
      },
    },
    seed: `insert into thing (title, cents, slug, email) values ('b', 200, 'outdated', 'y'), ('a', 100, 'a-slug', 'x')`,
    create: { title: 'c', price: 3, email: 'z' },
    update: { title: 'd', price: 4, email: 'z' },
  },
  {
    covers: covering('serializer serializedName hidden'),
    entities() {
      const Card = embeddable('Card', {
        holder: { ...TEXT, serializedName: 'fullName' },
        number: { ...TEXT, serializer: (value: string) => `*${value.slice(-1)}` },
        pin: { ...TEXT, hidden: true },
      })
      const Place = embeddable('Place', { zip: { ...TEXT, serializedName: 'postcode' } })
      const title = { ...TEXT, serializer: (value: string) => value.toUpperCase() }
      const card = { kind: 'embedded', entity: () => Card }
      const places = { kind: 'embedded', entity: () => Place, array: true }
      return [thing({ title, card, places }), Card, Place]
    },
    resources: { things: { attributes: { title: { filterable: false, sortable: false } } } },
    seed: {
      Thing: [
        { title: 'a', card: { holder: 'Ann', number: '42', pin: '7' }, places: [{ zip: '1' }] },
      ],
    },
    update: {
      title: 'b',
      card: { fullName: 'Bo', number: '*2' },
      places: [{ postcode: '1' }, { postcode: '2' }],
    },
    toEntity: () => ({
      title: 'b',
      card: { holder: 'Bo', number: '42', pin: '7' },
      places: [{ zip: '1' }, { zip: '2' }],
    }),
  },
  {
    covers: covering('object prefix prefixMode'),
    entities() {
      const Point = embeddable('Point', {
        x: { type: 'integer' },
        at: { type: 'datetime', nullable: true },
      })
      const point = { kind: 'embedded', entity: () => Point }
      const Line = embeddable('Line', {
        from: { ...point, prefix: 'start_', prefixMode: 'absolute' },
        to: { ...point, prefix: 'end_', prefixMode: 'relative' },
      })
      const properties = {
        bare: { ...point, prefix: false },
        line: { kind: 'embedded', entity: () => Line, prefix: 'l_' },
        packed: { ...point, object: true, nullable: true },
      }
      return [thing(properties), Point, Line]
    },
    seed: {
      Thing: [
        {
          bare: { x: 1 },
          line: { from: { x: 2 }, to: { x: 3 } },
          packed: { x: 4, at: new Date(0) },
        },
      ],
    },
    create: { bare: { x: 5 }, line: { from: { x: 6 }, to: { x: 7 } }, packed: { x: 8 } },
    update: { bare: { x: 5 }, line: { from: { x: 6 }, to: { x: 7 } }, packed: null },
  },
] satisfies OptionCase[]
