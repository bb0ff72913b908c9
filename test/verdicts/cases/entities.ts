import { EntitySchema } from '@mikro-orm/core'
import { ID, MAJOR, type OptionCase } from '../harness.js'
import { entity, IS_7_2, lists, plain, SHOP, shop } from '../things.js'

const TITLE = { title: { type: 'string' } }

function pets(root: object, dog: object = {}, cat: object = {}): any[] {
  const Pet = entity('Pet', TITLE, root)
  const kindOfPet = (name: string, properties: any, options: object) =>
    new EntitySchema<any>({
      name,
      extends: (MAJOR === 6 ? 'Pet' : Pet) as never,
      properties,
      ...options,
    })
  const Dog = kindOfPet('Dog', { tricks: { type: 'integer', nullable: true } }, dog)
  return [Dog, kindOfPet('Cat', { lives: { type: 'integer', nullable: true } }, cat), Pet]
}

const PETS = {
  seed: {
    Dog: [
      { title: 'b', tricks: 2 },
      { title: 'a', tricks: 1 },
    ],
    Cat: [{ title: 'c', lives: 9 }],
  },
  create: { title: 'd', tricks: 3 },
  update: { title: 'e', tricks: 4 },
}

const builtClass = () =>
  class Built {
    id!: number
    title: string
    slug: string
    #article = 'The '

    constructor(title: string) {
      this.title = title
      this.slug = `${title}-1`
    }

    get heading(): string {
      return this.#article + this.title
    }
  }

export default [
  {
    covers: ['entity.name', 'entity.properties', 'entity.embeddable', 'entity.primaryKeys'],
    ...SHOP,
  },
  {
    covers: ['entity.tableName', 'entity.schema'],
    ...SHOP,
    entities: () => shop({ thing: { tableName: 'Order', schema: 'annex' } }),
  },
  { covers: ['entity.collection'], ...plain({ collection: 'goods' }) },
  {
    covers: ['entity.schema'],
    name: 'in the name of the table',
    ...plain({ tableName: 'annex.goods' }),
  },
  {
    covers: ['entity.schema'],
    name: 'any',
    ...plain({ schema: '*' }),
    schemaSql:
      'create schema annex; create table annex.thing (id serial primary key, title text not null, stock int)',
    em: (orm) => orm.em.fork({ schema: 'annex' }),
  },
  {
    covers: ['entity.orderBy'],
    only: 7,
    ...SHOP,
    entities: () =>
      shop({ thing: { orderBy: { title: 'desc' } }, shelf: { orderBy: [{ roomName: 'asc' }] } }),
    check: lists('/things', '2 1 3'),
  },
  {
    covers: ['entity.orderBy'],
    name: 'with nulls first',
    only: 7,
    ...plain({ orderBy: { stock: 'asc nulls first' } }),
    seed: { Thing: [{ title: 'a', stock: 2 }, { title: 'a' }, { title: 'a', stock: 1 }] },
    check: lists('/things', '2 3 1'),
  },
  {
    covers: ['entity.orderBy'],
    name: 'by a value that a cursor must not reveal',
    only: 7,
    ...plain({ orderBy: { stock: 'asc' } }),
    seed: {
      Thing: [
        { title: 'a', stock: 1 },
        { title: 'b', stock: 424242 },
        { title: 'c', stock: 434343 },
      ],
    },
    resources: { things: { page: { strategy: 'cursor' }, attributes: { stock: null } } },
    update: { title: 'e' },
    warnings: ['orm-option-not-honoured'],
    async check(t, scene) {
      await scene.sql('update thing set stock = -stock')
      await lists('/things', '1 2 3')(t, scene)
    },
  },
  {
    covers: ['entity.class', 'entity.constructorParams', 'entity.forceConstructor'],
    entities: () => [
      new EntitySchema<any>({
        class: builtClass(),
        constructorParams: ['title'],
        forceConstructor: true,
        properties: {
          id: ID,
          ...TITLE,
          slug: { type: 'string' },
          heading: { type: 'method', persist: false, getter: true },
        },
      }),
    ],
    resources: { builts: { attributes: { slug: { writable: false } } } },
    seed: { Built: [{ title: 'b' }, { title: 'a' }] },
    create: { title: 'c' },
    update: { title: 'd' },
  },
  {
    covers: ['entity.hooks'],
    ...plain({
      hooks: {
        beforeCreate: [({ entity }: any) => void (entity.title += '!')],
        beforeUpdate: [({ entity }: any) => void (entity.title += '?')],
      },
    }),
  },
  ...['onLoad', 'onInit'].map((event) => ({
    covers: ['entity.hooks'],
    name: event,
    ...plain({ hooks: { [event]: [({ entity }: any) => void (entity.stock ??= 0)] } }),
    seed: "insert into thing (title, stock) values ('b', 2), ('c', null), ('a', 7)",
    update: { title: 'e' },
  })),
  {
    covers: ['entity.extends', 'entity.abstract'],
    ...PETS,
    entities: () => pets({ abstract: true }),
  },
  {
    covers: ['entity.discriminatorColumn', 'entity.discriminatorValue'],
    ...PETS,
    entities: () => pets({ discriminatorColumn: 'kind' }, { discriminatorValue: 'hound' }),
    // MikroORM 7.0 itself finds no subclasses from a root that is a schema without a class.
    resources: MAJOR === 7 && !IS_7_2 ? { pets: null } : {},
    check: lists('/dogs', '1 2'),
  },
  {
    covers: ['entity.discriminatorMap'],
    ...PETS,
    entities: () =>
      pets({
        discriminatorColumn: 'kind',
        abstract: true,
        discriminatorMap: { d: 'Dog', c: 'Cat' },
      }),
    check: lists('/cats', '3'),
  },
  {
    covers: ['entity.discriminatorValue'],
    name: 'numbers',
    ...PETS,
    entities: () =>
      pets(
        { discriminatorColumn: 'kind', abstract: true },
        { discriminatorValue: 0 },
        { discriminatorValue: 1 },
      ),
    check: lists('/dogs', '1 2'),
  },
  {
    covers: ['entity.discriminator'],
    only: 7,
    ...PETS,
    entities: () =>
      pets({ discriminator: 'kind', discriminatorColumn: 'pet_kind', abstract: true }),
    check: lists('/dogs', '1 2'),
  },
  {
    covers: ['entity.embeddable', 'entity.discriminatorColumn'],
    entities() {
      const embeddable = (name: string, properties: object, options: object) =>
        new EntitySchema<any>({ name, embeddable: true, properties, ...options } as never)
      const Shape = embeddable(
        'Shape',
        { kind: { type: 'string' } },
        { abstract: true, discriminatorColumn: 'kind' },
      )
      const kindOfShape = (name: string, side: string) =>
        embeddable(
          name,
          { [side]: { type: 'integer', nullable: true } },
          { extends: MAJOR === 6 ? 'Shape' : Shape, discriminatorValue: name },
        )
      const kinds = [kindOfShape('Ring', 'radius'), kindOfShape('Box', 'width')]
      return [
        entity('Thing', { shape: { kind: 'embedded', entity: () => kinds, object: true } }),
        Shape,
        ...kinds,
      ]
    },
    seed: { Thing: [{ shape: { kind: 'Ring', radius: 1 } }, { shape: { kind: 'Box', width: 2 } }] },
    create: { shape: { kind: 'Box', width: 3 } },
    update: { shape: { kind: 'Box', width: 4 } },
  },
  {
    covers: ['entity.readonly'],
    entities: plain({ readonly: true }).entities,
    seed: "insert into thing (title) values ('b'), ('a')",
  },
  ...[true, { materialized: true }].map((view): OptionCase => ({
    covers: ['entity.view'],
    name: JSON.stringify(view),
    only: 7,
    entities: () => [
      entity('Tag', TITLE),
      entity('Thing', TITLE, {
        view,
        expression: "select * from (values (1, 'b'), (2, 'a')) v (id, title)",
      }),
    ],
    seed: { Tag: [{ title: 'a' }] },
  })),
  {
    covers: [],
    name: 'an unknown option of an entity',
    ...plain({ optionOfTomorrow: 1 }),
    warnings: ['orm-option-unknown'],
  },
] satisfies OptionCase[]
