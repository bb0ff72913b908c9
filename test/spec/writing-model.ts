// The articles, people and tags that the specification's chapters on writing use.
import { EntitySchema } from '@mikro-orm/core'
import { defineResource, respond } from 'fastify-jsonapi-softdelete'
import type { TestClient } from 'fastify-jsonapi-softdelete/testing'
import type { Test } from 'tap'
import { KEY, OPEN, query, WRITABLE } from '../resources/support.js'
import { serve } from '../support/api.js'
import { createOrm } from '../support/database.js'

const Person = new EntitySchema<any>({
  name: 'Person',
  properties: { id: KEY, name: { type: 'string' } },
})
const Tag = new EntitySchema<any>({ name: 'Tag', properties: { id: KEY } })
const Photo = new EntitySchema<any>({
  name: 'Photo',
  properties: { id: { type: 'uuid', primary: true, defaultRaw: 'gen_random_uuid()' } },
})
const Article = new EntitySchema<any>({
  name: 'Article',
  properties: {
    id: KEY,
    title: { type: 'string', unique: true },
    text: { type: 'text', nullable: true },
    revision: { type: 'integer', version: true },
    author: { kind: 'm:1', entity: () => Person, nullable: true, deleteRule: 'restrict' },
    editor: { kind: 'm:1', entity: () => Person, nullable: true },
    tags: { kind: 'm:n', entity: () => Tag, owner: true },
    sections: { kind: 'm:n', entity: () => Tag, owner: true },
  },
})

/** A request with this query is accepted for later. */
export const LATER = '?runLater=true'
const later = ({ request }: any) =>
  request.query.runLater ? respond.meta({ queued: true }, { status: 202 }) : undefined

/** With this query, an article that would be left without an author gets person 2. */
export const KEEP_AUTHOR = '?keepAuthor=true'
const keepAuthor = ({ request, entity, em }: any) =>
  void (request.query.keepAuthor && (entity.author ??= em.getReference(Person, 2)))

const resources = [
  defineResource<any, string>({
    type: 'people',
    entity: Person,
    attributes: { name: WRITABLE },
    policy: OPEN,
  }),
  defineResource<any>({ type: 'tags', entity: Tag, policy: { read: true }, readOnly: true }),
  defineResource<any>({
    type: 'photos',
    entity: Photo,
    id: { clientGenerated: true },
    policy: OPEN,
  }),
  defineResource<any, string, string>({
    type: 'articles',
    entity: Article,
    attributes: { title: WRITABLE, text: WRITABLE, revision: {} },
    relationships: {
      author: { type: 'people', writable: true },
      editor: { type: 'people' },
      tags: { type: 'tags', writable: true },
      sections: { type: 'tags', writable: true, policy: { replace: false, detach: false } },
    },
    policy: OPEN,
    hooks: { beforeSave: later, beforeUpdate: keepAuthor, beforeDelete: later },
  }),
]

export interface WritingApi {
  api: TestClient
  /** Adds a subtest that starts from fresh rows. */
  test(name: string, run: (t: Test) => Promise<unknown>): void
  /** Asserts that no row differs from the fresh ones. */
  assertUntouched(t: Test): Promise<void>
}

/** People 1 and 2, tags 1 to 3, and articles 1 and 2. Article 1 has author 1, tags 1 and 2, and section 1. */
export async function serveArticles(parent: Test): Promise<WritingApi> {
  const orm = await createOrm(parent, [Person, Tag, Photo, Article])
  const { api } = await serve(parent, orm, {
    resources,
    atomic: true,
    parameters: ['runLater', 'keepAuthor'],
  })
  const tables = ['article_tags', 'article_sections', 'article', 'person', 'tag', 'photo']
  const state = () =>
    query(
      orm,
      `select ${tables.map((table) => `(select json_agg(r order by r) from ${table} r) as ${table}`).join(', ')}`,
    )
  let fresh: unknown
  return {
    api,
    test: (name, run) =>
      void parent.test(name, async (t) => {
        await query(
          orm,
          `
        ${tables.map((table) => `delete from ${table};`).join(' ')}
        insert into person values (1, 'Ann'), (2, 'Bob'); select setval('person_id_seq', 2);
        insert into tag values (1), (2), (3);
        insert into article (id, title, text, author_id) values (1, 'First', 'Words', 1), (2, 'Second', null, null); select setval('article_id_seq', 2);
        insert into article_tags values (1, 1), (1, 2); insert into article_sections values (1, 1)`,
        )
        fresh = await state()
        await run(t)
      }),
    assertUntouched: async (t) => void t.strictSame(await state(), fresh, 'no row changed'),
  }
}
