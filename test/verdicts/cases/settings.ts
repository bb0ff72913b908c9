import { EntitySchema } from '@mikro-orm/core'
import { ID, type OptionCase } from '../harness.js'

export default [
  {
    covers: ['setting.schema'],
    settings: { schema: 'annex' },
    entities: () => [
      new EntitySchema<any>({ name: 'Thing', properties: { id: ID, title: { type: 'string' } } }),
    ],
    seed: { Thing: [{ title: 'b' }, { title: 'a' }] },
    create: { title: 'c' },
    update: { title: 'd' },
  },
] satisfies OptionCase[]
