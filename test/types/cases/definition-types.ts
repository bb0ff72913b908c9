// What `defineResource` remembers for the client is in the way of no other use of its result.
import type { EntityName } from '@mikro-orm/core'
import {
  type AttributeDefinition,
  defineResource,
  type ResourceDefinition,
} from 'fastify-jsonapi-softdelete'
import { createClient } from 'fastify-jsonapi-softdelete/client'
import { Buoy, Ship } from './client-resources.js'
import { exactly } from './exactly.js'

export let buoys = defineResource({ type: 'buoys', entity: Buoy, attributes: { name: {} } })
buoys = defineResource({ type: 'buoys', entity: Buoy, readOnly: true })
buoys = defineResource({ type: 'markers', entity: Buoy })
export const annotated: ResourceDefinition<Buoy> = buoys
buoys = annotated
exactly<string>()(buoys.type)

export const explicit = defineResource<Buoy, 'name'>({
  type: 'buoys',
  entity: Buoy,
  attributes: { name: {} },
})
exactly<Buoy | undefined>()(explicit['~record'])

export function plain<E extends object, Type extends string>(type: Type, entity: EntityName<E>) {
  return defineResource({ type, entity, policy: { read: ({ user }) => user !== null } })
}

// Options that are annotated leave no name in a declaration file that the package does not export.
declare const name: AttributeDefinition<Buoy, string>
declare const options: Parameters<typeof defineResource<Buoy, 'name', 'id'>>[0]
export const ofAnnotated = defineResource({ type: 'buoys', entity: Buoy, attributes: { name } })
export const ofOptions = defineResource({ ...options, type: 'buoys' })

// Two resources of one entity both stay in an array's type.
export const resources = [buoys, plain('markers', Buoy), plain('ships', Ship), annotated, explicit]
void [buoys].push(annotated)
const api = createClient<typeof resources>({ baseUrl: '/api' })
void [api.buoys.list(), api.markers.list(), api.ships.list()]

// Callbacks may name their own resource, and one that names them back.
export const left = defineResource({
  type: 'left',
  entity: Buoy,
  hooks: {
    async afterSave({ operations }) {
      await operations.find(left, 1)
      await operations.find(right, 1)
    },
  },
})
export const right = defineResource({
  type: 'right',
  entity: Buoy,
  attributes: {
    twin: {
      load: (records, { operations }) =>
        Promise.all(records.map(({ id }) => operations.find(left, id))),
    },
  },
})

declare const swaps: boolean

// In a function that is generic over the whole definition, the result can still be replaced.
type Options = Parameters<typeof defineResource<Buoy, 'name'>>[0]
export function replaced<O extends Options>(options: O): ResourceDefinition<Buoy> {
  let resource = defineResource(options)
  if (swaps) resource = annotated
  if (swaps) resource = buoys
  if (swaps) resource = defineResource({ type: 'markers', entity: Buoy })
  return resource
}
export function renamed<O extends { type: string; entity: typeof Buoy }>(options: O): string {
  let resource = defineResource(options)
  if (swaps) resource = annotated
  if (swaps) resource = defineResource({ ...options, type: 'markers' })
  return resource.type
}
export function narrow<O extends { type: 'a' | 'b'; entity: typeof Buoy }>(options: O): string {
  let resource = defineResource(options)
  if (swaps) resource = annotated
  return resource.type
}
export function named<T extends string>(type: T): string {
  let resource = defineResource({ type, entity: Buoy })
  if (swaps) resource = annotated
  return resource.type
}

// Such a function still gives the client the outline of each definition that it is called with.
export function passedOn<const O extends Options>(options: O) {
  return defineResource(options)
}
export const passed = passedOn({ type: 'passed', entity: Buoy, attributes: { name: {} } })
void createClient<[typeof passed]>({ baseUrl: '/api' }).passed.list()
