// The model that the cases of settings, entities and filters share: things on shelves, with tags.
import { EntitySchema, Utils } from '@mikro-orm/core'
import { softDeletable } from 'fastify-jsonapi-softdelete'
import type { Test } from 'tap'
import { ID, type OptionCase, type Scene } from './harness.js'

type Values = Record<string, any>

/** False on the lowest versions that the peer range allows, which lack some options. */
export const IS_7_2 = Utils.getORMVersion().localeCompare('7.2', 'en', { numeric: true }) >= 0

export function entity(name: string, properties: Values, options: Values = {}): EntitySchema<any> {
  return new EntitySchema<any>({ name, properties: { id: ID, ...properties }, ...options })
}

/** Each argument adds options, or properties, to that entity. */
export function shop({ thing = {}, shelf = {} }: { thing?: Values; shelf?: Values } = {}): any[] {
  const Size = new EntitySchema<any>({
    name: 'Size',
    embeddable: true,
    properties: { width: { type: 'integer' }, unit: { type: 'string', nullable: true } },
  })
  const Tag = entity('Tag', { word: { type: 'string' } })
  const Shelf: EntitySchema<any> = entity(
    'Shelf',
    {},
    {
      ...shelf,
      properties: {
        id: ID,
        roomName: { type: 'string' },
        things: { kind: '1:m', entity: () => Thing, mappedBy: 'shelf' },
        showpiece: { kind: '1:1', entity: () => Thing, mappedBy: 'shownOn' },
        ...shelf.properties,
      },
    },
  )
  const Thing: EntitySchema<any> = entity(
    'Thing',
    {},
    {
      ...thing,
      properties: {
        id: ID,
        title: { type: 'string' },
        stock: { type: 'integer', nullable: true },
        madeAt: { type: 'Date', columnType: 'timestamp(3)', nullable: true },
        size: { kind: 'embedded', entity: () => Size, nullable: true },
        shelf: { kind: 'm:1', entity: () => Shelf, inversedBy: 'things' },
        shownOn: {
          kind: '1:1',
          entity: () => Shelf,
          owner: true,
          inversedBy: 'showpiece',
          nullable: true,
        },
        tags: { kind: 'm:n', entity: () => Tag, owner: true },
        ...thing.properties,
      },
    },
  )
  softDeletable(Thing)
  return [Thing, Shelf, Tag, Size]
}

const MORNING = '2024-03-01T08:30:00.000Z'
const EVENING = '2024-03-01T20:15:00.000Z'

export const SHOP = {
  entities: () => shop(),
  seed: {
    Tag: [{ word: 'new' }, { word: 'old' }],
    Shelf: [{ roomName: 'hall' }, { roomName: 'cellar' }],
    Thing: [
      {
        title: 'b',
        stock: 2,
        madeAt: new Date(EVENING),
        size: { width: 1, unit: 'm' },
        shelf: 1,
        tags: [1],
      },
      { title: 'c', shelf: 1, shownOn: 1 },
      { title: 'a', stock: 7, madeAt: new Date(MORNING), shelf: 2, shownOn: 2, tags: [1, 2] },
    ],
  },
  create: { title: 'd', madeAt: MORNING, size: { width: 3 }, shelf: 1, tags: [1, 2] },
  update: { title: 'e', stock: null, madeAt: MORNING, size: { width: 4 }, tags: [2] },
  toEntity: (members) => ({ ...structuredClone(members), madeAt: new Date(members.madeAt) }),
} satisfies Partial<OptionCase>

/** Things without an embeddable, which are read as plain rows and may be written without a flush. */
export function plain(options: Values = {}, properties: Values = {}) {
  return {
    entities: () => [
      entity(
        'Thing',
        { title: { type: 'string' }, stock: { type: 'integer', nullable: true }, ...properties },
        options,
      ),
    ],
    seed: { Thing: [{ title: 'b', stock: 2 }, { title: 'c' }, { title: 'a', stock: 7 }] },
    create: { title: 'd' },
    update: { title: 'e', stock: null },
  } satisfies Partial<OptionCase>
}

export async function idsAt({ api }: Scene, path: string): Promise<string> {
  const { document } = await api.get(path)
  return (document.data as Values[]).map(({ id }) => id).join(' ')
}

/** A check that the list has these ids, so that the comparison was not of two unfiltered ones. */
export const lists =
  (path: string, ids: string) =>
  async (t: Test, scene: Scene): Promise<unknown> =>
    t.equal(await idsAt(scene, path), ids, path)
