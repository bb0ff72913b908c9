import { Type } from '@mikro-orm/core'
import type { OptionCase } from '../harness.js'
import { entity, idsAt, lists } from '../things.js'

/** Things whose `code` has a type with these members. */
function coded(
  members: Record<string, unknown>,
  [first, second, third]: unknown[],
  more: Partial<OptionCase> = {},
): OptionCase {
  class Code extends Type<any, any> {}
  Object.defineProperties(Code.prototype, Object.getOwnPropertyDescriptors(members))
  return {
    covers: Object.keys(members).map((name) => `type.${name}`),
    entities: () => [entity('Thing', { code: { type: new Code(), nullable: true } })],
    seed: { Thing: [{ code: first }, { code: null }, { code: second }] },
    create: { code: third },
    update: { code: third },
    ...more,
  }
}

const reversed = (text: string | null) => text && [...text].reverse().join('')

const REVERSED_IN_SQL = {
  convertToDatabaseValueSQL: (key: string) => `reverse(${key})`,
  convertToJSValueSQL: (key: string) => `reverse(${key})`,
}

export default [
  coded({ convertToDatabaseValue: reversed, convertToJSValue: reversed }, ['az', 'by', 'cx']),
  coded(REVERSED_IN_SQL, ['az', 'by', 'cx'], {
    async check(t, scene) {
      const found = {
        '[code][in]=az,by': '1 3',
        '[code][ne]=az': '2 3',
        '[code][startsWith]=b': '3',
        '[code][gt]=az': '3',
      }
      for (const [filter, ids] of Object.entries(found))
        t.equal(await idsAt(scene, `/things?filter${filter}`), ids, filter)
    },
  }),
  coded(REVERSED_IN_SQL, ['az', 'by', 'cx'], {
    name: 'with a value that is stored as another reads',
    schemaSql: 'create unique index on thing (code); create unique index on thing (code, id)',
    update: { code: 'yb' },
    create: { code: 'za' },
  }),
  coded(REVERSED_IN_SQL, ['az', 'by', 'cx'], {
    name: 'in pages by cursor',
    resources: { things: { page: { strategy: 'cursor' } } },
    async check(t, scene) {
      const { document } = await scene.api.get('/things?sort=code&page[size]=1')
      const next = new URL((document as any).links.next)
      t.equal(await idsAt(scene, `/things${next.search}`), '3')
    },
  }),
  coded(
    {
      convertToDatabaseValueSQL: (key: string) => `convert_to(${key}, 'utf8')`,
      convertToJSValueSQL: (key: string) => `convert_from(${key}, 'utf8')`,
      getColumnType: () => 'bytea',
      compareAsType: () => 'string',
    },
    ['b', 'a', 'c'],
    { name: 'stored as another type' },
  ),
  coded(
    {
      convertToDatabaseValueSQL: (key: string) => `(${key} * 100)`,
      convertToJSValueSQL: (key: string) => `(${key} / 100.0)::float8`,
      getColumnType: () => 'int',
      compareAsType: () => 'number',
    },
    [2.5, 1.25, 0.75],
    { name: 'fractions in an integer column' },
  ),
  coded(
    {
      convertToDatabaseValueSQL: (key: string) => `extract(epoch from ${key}::timestamptz)`,
      convertToJSValueSQL: (key: string) => `to_timestamp(${key})`,
      convertToJSValue: (stored: string | null) => stored && new Date(stored),
      getColumnType: () => 'int',
      compareAsType: () => 'Date',
    },
    [new Date(1e12), new Date(1e11), '2024-03-01T08:30:00.000Z'],
    { name: 'times in an integer column', toEntity: ({ code }) => ({ code: new Date(code) }) },
  ),
  coded({ convertToDatabaseValueSQL: (key: string) => `lower(${key})` }, ['B', 'A', 'C']),
  coded({ convertToJSValueSQL: (key: string) => `upper(${key})` }, ['b', 'a', 'c'], {
    name: 'in a filter of the ORM',
    settings: { filters: { chosen: { cond: { code: { $ne: 'A' } } } } },
    check: lists('/things', '1'),
  }),
  coded(
    { toJSON: (value: string | null) => value && `***${value.slice(-2)}` },
    ['1234', '5678', '9012'],
    {
      resources: { things: { attributes: { code: { filterable: false, sortable: false } } } },
    },
  ),
  coded(
    {
      get runtimeType() {
        return 'number'
      },
      compareAsType: () => 'string',
      getColumnType: () => 'char(3)',
      convertToDatabaseValue: (value: number | null) => value && String(value).padStart(3, '0'),
      convertToJSValue: (value: string | null) => value && Number(value),
    },
    [12, 7, 300],
  ),
  coded(
    {
      compareValues: (a?: string, b?: string) => a?.toLowerCase() === b?.toLowerCase(),
      ensureComparable: () => false,
    },
    ['b', 'a', 'c'],
    {
      async check(t, { api, sql }) {
        await api.patch('/things/1', {
          data: { type: 'things', id: '1', attributes: { code: 'B' } },
        })
        t.strictSame(
          await sql('select code from thing where id = 1'),
          [{ code: 'b' }],
          'an equal value is no change',
        )
      },
    },
  ),
] satisfies OptionCase[]
