import { EntitySchema } from '@mikro-orm/core'
import { ID, type OptionCase } from '../harness.js'
import { IS_7_2 } from '../things.js'

const covering = (names: string) => names.split(' ').map((name) => `property.${name}`)
const TEXT = { type: 'string', nullable: true }

/** Makes entities from their properties, in which `to` names a relation's target. */
function model(
  describe: (to: (name: string) => () => any) => Record<string, object>,
  more: Record<string, object> = {},
) {
  return () => {
    const made: Record<string, EntitySchema> = {}
    for (const [name, own] of Object.entries(describe((target) => () => made[target])))
      made[name] = new EntitySchema({ name, properties: { id: ID, ...own }, ...more[name] } as any)
    return Object.values(made)
  }
}

const toOne = (entity: () => any, more = {}) => ({ kind: 'm:1', entity, nullable: true, ...more })
const TAGS = `insert into tag (title) values ('c'), ('a'), ('b'); insert into thing select from generate_series(1, 2);`
const linkage = async (api: any, path: string) => (await api.get(path)).document.data

export default [
  {
    covers: covering(
      'entity owner inversedBy mappedBy joinColumn joinColumns referenceColumnName referencedColumnNames eager',
    ),
    entities: model((to) => ({
      Thing: {
        tag: toOne(to('Tag'), {
          joinColumn: 'Tag No',
          referenceColumnName: 'id',
          inversedBy: 'things',
          eager: true,
        }),
        badge: {
          kind: '1:1',
          entity: to('Tag'),
          owner: true,
          nullable: true,
          ref: true,
          joinColumns: ['badge_no'],
          referencedColumnNames: ['id'],
          inversedBy: 'wearer',
        },
      },
      Tag: {
        title: TEXT,
        things: { kind: '1:m', entity: to('Thing'), mappedBy: 'tag' },
        wearer: { kind: '1:1', entity: to('Thing'), mappedBy: 'badge', nullable: true },
      },
    })),
    seed: { Tag: [{ title: 'b' }, { title: 'a' }], Thing: [{ tag: 2, badge: 1 }, { tag: 2 }] },
    create: { tag: 1, badge: 2 },
    update: { tag: 1, badge: null },
  },
  {
    covers: covering('mapToPk'),
    entities: model((to) => ({
      Thing: { tag: toOne(to('Tag'), { mapToPk: true }) },
      Tag: { title: TEXT },
    })),
    seed: `${TAGS} update thing set tag_id = 2 where id = 1`,
    create: { tag: 1 },
    update: { tag: 3 },
  },
  {
    covers: covering('pivotTable inverseJoinColumn inverseJoinColumns fixedOrder fixedOrderColumn'),
    entities: model((to) => ({
      Thing: {
        tags: {
          kind: 'm:n',
          entity: to('Tag'),
          pivotTable: 'Tagging',
          joinColumn: 'a',
          inverseJoinColumn: 'b',
        },
        steps: {
          kind: 'm:n',
          entity: to('Tag'),
          pivotTable: 'steps',
          joinColumns: ['a'],
          inverseJoinColumns: ['b'],
          fixedOrder: true,
          fixedOrderColumn: 'place',
        },
      },
      Tag: { title: TEXT },
    })),
    seed: {
      Tag: [{ title: 'c' }, { title: 'a' }, { title: 'b' }],
      Thing: [{ tags: [1, 2], steps: [3, 1] }],
    },
    create: { tags: [3], steps: [2, 1] },
    update: { tags: [2, 3], steps: [1, 3, 2] },
  },
  {
    covers: covering('pivotEntity'),
    entities: model((to) => ({
      Thing: { tags: { kind: 'm:n', entity: to('Tag'), pivotEntity: to('Tagging') } },
      Tag: { title: TEXT },
      Tagging: {
        id: { ...ID, fieldName: 'tagging_no' },
        thing: toOne(to('Thing')),
        tag: toOne(to('Tag')),
      },
    })),
    resources: { taggings: null },
    seed: `${TAGS} insert into tagging (thing_id, tag_id) values (1, 3), (1, 1)`,
    create: { tags: [2, 1] },
  },
  {
    covers: covering('orderBy where strategy'),
    entities: model((to) => ({
      Thing: {
        own: {
          kind: '1:m',
          entity: to('Tag'),
          mappedBy: 'thing',
          orderBy: [{ title: 'desc' }],
          where: { title: { $ne: 'c' } },
        },
        tags: {
          kind: 'm:n',
          entity: to('Tag'),
          pivotTable: 'tags',
          fixedOrder: true,
          orderBy: { title: 'asc' },
          strategy: 'select-in',
        },
        joined: {
          kind: 'm:n',
          entity: to('Tag'),
          pivotTable: 'joined',
          fixedOrder: true,
          orderBy: { title: 'asc' },
          strategy: 'joined',
        },
        late: {
          kind: 'm:n',
          entity: to('Tag'),
          pivotTable: 'late',
          where: { title: { $gt: 'a' } },
        },
      },
      Tag: { title: TEXT, thing: toOne(to('Thing')) },
    })),
    seed: `${TAGS} update tag set thing_id = 1;
      insert into tags (thing_id, tag_id) values (1, 1), (1, 3), (1, 2);
      insert into joined select * from tags;
      insert into late (thing_id, tag_id) values (1, 1), (1, 2)`,
    update: { late: [3] },
  },
  {
    covers: covering('orderBy where'),
    name: 'start-up warns of the forms that are not followed',
    entities: model((to) => ({
      Thing: {
        own: {
          kind: '1:m',
          entity: to('Tag'),
          mappedBy: 'thing',
          orderBy: { thing: { title: 'asc' } },
        },
        badge: {
          kind: '1:1',
          entity: to('Tag'),
          owner: true,
          nullable: true,
          where: { title: 'a' },
        },
        title: TEXT,
      },
      Tag: { title: TEXT, thing: toOne(to('Thing')) },
    })),
    resources: { things: { relationships: { own: null } } },
    seed: TAGS,
    warnings: ['orm-option-not-honoured', 'orm-option-not-honoured'],
  },
  {
    covers: covering('filters'),
    entities: model(
      (to) => ({
        Thing: {
          tag: toOne(to('Tag'), { nullable: false, filters: { early: true } }),
          tags: { kind: '1:m', entity: to('Tag'), mappedBy: 'thing', filters: { early: true } },
        },
        Tag: { title: TEXT, thing: toOne(to('Thing')) },
      }),
      { Tag: { filters: { early: { name: 'early', cond: { title: { $lt: 'c' } } } } } },
    ),
    seed: `insert into tag (title) values ('c'), ('a'), ('b'); insert into thing (tag_id) values (2), (1); update tag set thing_id = 1`,
    update: { tag: 3 },
  },
  {
    covers: covering('ownColumns'),
    entities: model((to) => ({
      Thing: {
        site: { type: 'integer' },
        shelf: toOne(to('Shelf'), {
          joinColumns: ['shelf_no', 'site'],
          ownColumns: ['shelf_no'],
          deleteRule: 'no action',
        }),
      },
      Shelf: {
        id: { type: 'integer', primary: true, autoincrement: false },
        site: { type: 'integer', primary: true },
      },
    })),
    seed: 'insert into shelf values (1, 7), (2, 7); insert into thing (site, shelf_no) values (7, 1)',
    update: { shelf: null },
  },
  {
    covers: covering('deleteRule'),
    entities: model((to) => ({
      Tag: { title: TEXT },
      Thing: {
        owner: toOne(to('Tag'), { deleteRule: 'cascade' }),
        tag: toOne(to('Tag'), { deleteRule: 'set null' }),
      },
    })),
    seed: `${TAGS} update thing set owner_id = id, tag_id = 1`,
    async check(t, { api, em, orm, sql }) {
      const rows = () => sql('select * from thing order by id')
      await api.delete('/tags/1')
      const ours = await rows()
      await sql(
        `insert into tag (id) values (1); insert into thing (id, owner_id) values (1, 1); update thing set tag_id = 1`,
      )
      const removing = em()
      const [Tag] = orm.config.get('entities') as any[]
      await removing.remove(await removing.findOneOrFail(Tag, 1)).flush()
      t.strictSame(ours, await rows())
      t.strictSame(ours, [{ id: 2, owner_id: 2, tag_id: null }])
    },
  },
  {
    covers: covering('through'),
    only: 7,
    skip: !IS_7_2 && 'this version has no `through`',
    entities: model((to) => ({
      Thing: {
        best: toOne(to('Tag'), {
          through: to('Vote'),
          where: { score: { $lt: 9 } },
          orderBy: { score: 'desc' },
        }),
        lastVote: toOne(to('Vote'), { through: to('Vote'), orderBy: { id: 'desc' } }),
      },
      Tag: { title: TEXT },
      Vote: { thing: toOne(to('Thing')), tag: toOne(to('Tag')), score: { type: 'integer' } },
    })),
    seed: `${TAGS} insert into vote (thing_id, tag_id, score) values (1, 1, 1), (1, 2, 5), (1, 3, 9)`,
  },
  {
    covers: covering('discriminator discriminatorMap'),
    only: 7,
    entities: model((to) => ({
      Thing: {
        subject: toOne(() => [to('Tag')(), to('Pin')()], {
          discriminator: 'about',
          discriminatorMap: { t: 'Tag', p: 'Pin' },
        }),
      },
      Tag: { title: TEXT },
      Pin: { title: TEXT },
    })),
    resources: {
      things: {
        relationships: { subject: { type: ['tags', 'pins'], writable: true, includable: true } },
      },
    },
    seed: `${TAGS} insert into pin select from generate_series(1, 2); update thing set about_type = 'p', about_id = 2 where id = 1`,
    async check(t, { api, em, orm }) {
      const path = '/things/1/relationships/subject'
      t.strictSame(await linkage(api, path), { type: 'pins', id: '2' })
      await api.patch(path, { data: { type: 'tags', id: '3' } })
      const [Thing] = orm.config.get('entities') as any[]
      const { subject } = await em().findOneOrFail<any, any>(Thing, 1, { populate: ['subject'] })
      t.strictSame([subject.constructor.name, subject.id], ['Tag', 3])
    },
  },
] satisfies OptionCase[]
