// Scrolls with notes, which answer one another. Anybody may do anything.
import { softDeletable } from 'fastify-jsonapi-softdelete'
import { entity, open, toMany, toOne } from '../trash/support.js'

const body = { type: 'text', nullable: true }
const Scroll = entity('Scroll', { body, notes: toMany(() => Note, 'scroll') })
const Note = entity('Note', {
  body,
  data: { type: 'json', nullable: true },
  scroll: toOne(() => Scroll, { index: true }),
  parent: toOne(() => Note, { index: true }),
  replies: toMany(() => Note, 'parent'),
  seen: toOne(() => Note),
  next: toOne(() => Note),
})
softDeletable(Scroll)
softDeletable(Note, { parents: ['scroll'] })

const field = { writable: true, filterable: true }
const link = (type: string) => ({ type, ...field, includable: true })

export const entities = [Scroll, Note]
export const resources = [
  open(Scroll, {
    attributes: { body: field },
    relationships: { notes: link('notes') },
    softDelete: { cascade: ['notes'] },
  }),
  open(Note, {
    attributes: { body: field, data: { writable: true } },
    relationships: {
      scroll: link('scrolls'),
      ...Object.fromEntries(
        ['parent', 'replies', 'seen', 'next'].map((name) => [name, link('notes')]),
      ),
    },
    hooks: { beforeCascadeDelete: () => undefined },
    filters: { under: { where: (id: string) => ({ parent: { parent: { body: id } } }) } },
  }),
]
