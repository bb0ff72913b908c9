import { raw } from '@mikro-orm/core'
import { MAJOR, type OptionCase } from '../harness.js'
import { IS_7_2, lists, plain, SHOP, shop } from '../things.js'

const filters = (filter: object) => ({
  filters: { chosen: { name: 'chosen', default: true, ...filter } },
})
const NOT_C = { title: { $ne: 'c' } }

const withParameters: OptionCase['em'] = (orm) => {
  const em = orm.em.fork()
  em.setFilterParams('chosen', { skipped: 'c' })
  return em
}

export default [
  {
    covers: ['entity.filters', 'filter.name', 'filter.cond', 'filter.default'],
    ...SHOP,
    entities: () => shop({ thing: filters({ cond: NOT_C }) }),
    async check(t, scene) {
      await lists('/things', '1 3')(t, scene)
      const data = { type: 'things', id: '2', attributes: { title: 'x' } }
      t.equal((await scene.api.patch('/things/2', { data })).statusCode, 404)
    },
  },
  {
    covers: ['filter.default'],
    name: 'off',
    ...plain(filters({ cond: NOT_C, default: false })),
    check: lists('/things', '1 2 3'),
  },
  {
    covers: ['filter.cond'],
    name: 'an async callback with parameters',
    ...plain(filters({ cond: async ({ skipped }: any) => ({ title: { $ne: skipped } }) })),
    em: withParameters,
    check: lists('/things', '1 3'),
  },
  {
    covers: ['filter.cond'],
    name: 'raw SQL alone',
    ...plain(filters({ cond: () => ({ [raw((alias) => `${alias}.title <> 'c'`)]: [] }) })),
    check: lists('/things', '1 3'),
  },
  {
    covers: ['filter.cond'],
    name: 'a callback that reads the find options',
    ...plain(
      filters({
        args: false,
        cond: (_args: unknown, _type: string, _em: unknown, options: any) =>
          options.logging?.label === 'admin' ? {} : NOT_C,
      }),
    ),
    create: undefined,
    update: undefined,
    check: lists('/things', '1 3'),
  },
  {
    covers: ['filter.args'],
    ...plain(
      filters({
        args: false,
        cond: (_args: unknown, type: string) => (type === 'read' ? NOT_C : {}),
      }),
    ),
    check: lists('/things', '1 3'),
  },
  {
    covers: ['filter.entity'],
    ...SHOP,
    settings: filters({ cond: { id: { $ne: 2 } }, entity: ['Thing'] }),
    async check(t, scene) {
      await lists('/things', '1 3')(t, scene)
      await lists('/shelfs', '1 2')(t, scene)
    },
  },
  {
    covers: ['filter.cond'],
    name: 'added to the EntityManager',
    ...plain(filters({ cond: {}, default: false })),
    em(orm) {
      const em = orm.em.fork()
      const args = MAJOR === 6 ? ['added', NOT_C] : [{ name: 'added', cond: NOT_C }]
      Reflect.apply(em.addFilter, em, args)
      return em
    },
    check: lists('/things', '1 3'),
  },
  {
    covers: ['filter.strict'],
    ...SHOP,
    entities: () => shop({ shelf: filters({ cond: { roomName: 'hall' }, strict: true }) }),
    // The ORM's join brings a thing that its own `find` hides.
    resources: { shelfs: { relationships: { things: null } } },
    seed: {
      ...SHOP.seed,
      Thing: [
        { title: 'b', shelf: 1 },
        { title: 'c', shelf: 1, shownOn: 2 },
        { title: 'a', shelf: 1, shownOn: 1 },
      ],
    },
    check: lists('/things', '1 3'),
  },
  {
    covers: ['filter.rls'],
    only: 7,
    ...plain(filters({ rls: true, cond: ({ skipped }: any) => ({ title: { $ne: skipped } }) }), {
      staged: { type: 'string', formula: () => "current_setting('mikro.chosen.skipped', true)" },
    }),
    em: withParameters,
    check: lists(IS_7_2 ? '/things?filter[staged]=c' : '/things', '1 3'),
  },
] satisfies OptionCase[]
