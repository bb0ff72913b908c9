// What a host may export without an annotation. The package's test compiles this with `declaration`, from outside.
import type { MikroORM } from '@mikro-orm/postgresql'
import type { FastifyInstance } from 'fastify'
import {
  type AttributeDefinition,
  type Hooks,
  type JsonApiOptions,
  type Policy,
  type RelationshipDefinition,
  respond,
  type Store,
} from 'fastify-jsonapi-softdelete'
import { type ClientOptions, createClient } from 'fastify-jsonapi-softdelete/client'
import type { OpenApiOptions } from 'fastify-jsonapi-softdelete/openapi'
import { testClient } from 'fastify-jsonapi-softdelete/testing'
import { type Chart, resources, type Ship } from './client-resources.js'

declare const orm: MikroORM
declare const app: FastifyInstance

export const options = {
  orm,
  resources,
  hooks: { committed: (entry) => entry },
} satisfies JsonApiOptions

/** The parameters of every callback among some options, at any depth. */
type Callbacks<T, Depth extends 0[] = []> = T extends (...parameters: infer Given) => unknown
  ? Given[number]
  : Depth['length'] extends 3
    ? never
    : T extends object
      ? { [Key in keyof T]-?: Callbacks<T[Key], [...Depth, 0]> }[keyof T]
      : never
declare function callbacksOf<T>(): Callbacks<T>

export const ofPlugin = callbacksOf<Omit<JsonApiOptions, 'orm' | 'resources' | 'route'>>()
export const ofHooks = callbacksOf<Hooks<Ship>>()
export const ofPolicy = callbacksOf<Policy<Ship>>()
export const ofAttribute = callbacksOf<Omit<AttributeDefinition<Ship, string>, 'default'>>()
export const ofRelationship = callbacksOf<Omit<RelationshipDefinition<Ship>, 'type'>>()
export const ofStore = callbacksOf<Store<Chart>>()
export const ofOpenApi = callbacksOf<Omit<OpenApiOptions, 'route'>>()

export const answer = respond.meta({})
export const service = app.jsonapi.service({ em: orm.em })
export const matching = service.matching('ships', '')
export const binPage = await service.bin()
export const tested = await testClient(app).get('/ships')

declare const clientOptions: ClientOptions<typeof resources>
export const api = createClient<typeof resources>(clientOptions)
export const { ships, $request } = api
export const untyped = api.$untyped('buoys')
export const untypedPage = await untyped.list()
export const page = await api.ships.list({ include: ['homePort', 'crewMembers'] })
export const { data: ship } = await api.ships.get(1, { withCount: [], fields: { ships: ['kind'] } })
export const { $meta, $links, $relationships } = ship
export const fleet = await api.ports.related(1, 'ships')
export const everyShip = api.ships.all()
export const { data: chart } = await api['sea-charts'].get(1, { include: ['buoy'] })
export const trashed = await api.ships.trash(1)
export const restored = await api.ships.restore([1])
export const undone = await api.$undo('id')
export const bin = await api.$bin({ filter: { type: 'ships' } })
export const emptied = await api.ships.forceDeleteMatching({ trashed: 'only', expectedCount: 1 })
export const preview = await api.ships.previewDelete(1)
export const census = await api.ships.action('census', { method: 'GET' })
export const signal = await api.ships.action('signal')
export const batch = await api.$atomic([{ op: 'create', type: 'ports', attributes: { name: 'A' } }])
export const loadShips = (filter: Parameters<typeof api.ships.list>[0]) => api.ships.list(filter)
