import { defineStoreResource } from 'fastify-jsonapi-softdelete'
import { createClient } from 'fastify-jsonapi-softdelete/client'
import { Type } from 'typebox'
import { exactly } from './exactly.js'

const lowerCase = Type.Refine(Type.String(), (text) => text === text.toLowerCase())

export const parcels = defineStoreResource({
  type: 'parcels',
  store: { find: (): { id: string; label: unknown }[] => [] },
  attributes: { label: { schema: Type.Object({ to: lowerCase, size: Type.Enum(['s', 'm']) }) } },
  actions: {
    weigh: {
      on: 'collection',
      policy: true,
      body: Type.Object({ meta: Type.Object({ kilos: Type.Number() }) }),
      handler: ({ body }) => void exactly<number>()(body.meta.kilos),
    },
  },
})

const api = createClient<[typeof parcels]>({ baseUrl: '/' })
const { data } = await api.parcels.get('1')
exactly<{ to: string; size: 's' | 'm' } | null>()(data.label)
