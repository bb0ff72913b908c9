// Two firms' notebooks, with callers who may see all of their firm's, their own only, or next to nothing.
import { EntitySchema } from '@mikro-orm/core'
import type { MikroORM } from '@mikro-orm/postgresql'
import { Type } from '@sinclair/typebox'
import Fastify from 'fastify'
import jsonapi, {
  bannable,
  defineAuditEntity,
  defineResource,
  type JsonApiOptions,
  softDeletable,
} from 'fastify-jsonapi-softdelete'
import jsonapiConsole, {
  type ConsoleOptions,
  consoleIndexes,
} from 'fastify-jsonapi-softdelete/console'
import { createOrm, type HasTeardown } from '../support/database.js'

const id = { type: 'integer', primary: true } as const
const firm = { type: 'string', default: 'north' } as const
const filters = { firm: { name: 'firm', default: true, cond: ({ name }: any) => ({ firm: name }) } }

const Member: EntitySchema = new EntitySchema<any>({
  name: 'Member',
  filters,
  properties: {
    id,
    firm,
    name: { type: 'string' },
    role: { type: 'string' },
    books: { kind: '1:m', entity: () => Book, mappedBy: 'owner' },
    notes: { kind: '1:m', entity: () => Note, mappedBy: 'author' },
  },
})
softDeletable(Member)
bannable(Member, { expiresAt: 'banEndsAt' })

const Book: EntitySchema = new EntitySchema<any>({
  name: 'Book',
  filters,
  properties: {
    id,
    firm,
    code: { type: 'string', length: 20, default: 'none' },
    title: { type: 'string' },
    secret: { type: 'string', nullable: true },
    owner: { kind: 'm:1', entity: () => Member },
    notes: { kind: '1:m', entity: () => Note, mappedBy: 'book' },
  },
})
softDeletable(Book, { parents: ['owner'] })

const Note: EntitySchema = new EntitySchema<any>({
  name: 'Note',
  filters,
  properties: {
    id,
    firm,
    text: { type: 'text' },
    author: { kind: 'm:1', entity: () => Member },
    book: { kind: 'm:1', entity: () => Book },
    parent: { kind: 'm:1', entity: () => Note, nullable: true },
    replies: { kind: '1:m', entity: () => Note, mappedBy: 'parent' },
  },
})
softDeletable(Note, { parents: ['author', 'book', 'parent'] })

const Label = new EntitySchema<any>({
  name: 'Label',
  filters,
  properties: {
    id: { type: 'string', primary: true },
    firm,
    name: { type: 'string' },
    example: { kind: 'm:1', entity: () => Note, nullable: true, deleteRule: 'set null' },
  },
})
softDeletable(Label, { boolean: true })

const Loan = new EntitySchema<any>({
  name: 'Loan',
  properties: { id, book: { kind: 'm:1', entity: () => Book, deleteRule: 'restrict' } },
})

const Entry = defineAuditEntity({
  tableName: 'entry',
  tenant: (em) => em.getFilterParams('firm')?.name,
})
for (const entity of [Member, Book, Note, Label, Entry]) consoleIndexes(entity)

const isChief = ({ user }: any): boolean => user?.role === 'chief'
const isStaff = ({ user }: any): boolean => user?.role === 'chief' || user?.role === 'clerk'
const ownOrStaff = (property: string) => (context: any) =>
  isStaff(context) || context.record[property].id === context.user?.id
const ownTrash = (property: string) => (context: any) =>
  isStaff(context) || { [property]: context.user?.id }
const signedIn = ({ user }: any): boolean => user !== null
const text = { filterable: true, writable: true }

const authored = (property: string) => ({
  read: true,
  update: ownOrStaff(property),
  trash: ownOrStaff(property),
  restore: (context: any) => isStaff(context) || context.trashedBy === String(context.user?.id),
  viewTrash: signedIn,
  forceDelete: isChief,
  purge: isChief,
})

export const definitions: Record<string, any> = {
  members: {
    entity: Member,
    attributes: { name: text, role: { writable: isChief }, bannedAt: { visible: isStaff } },
    relationships: { books: { type: 'books' }, notes: { type: 'notes' } },
    softDelete: { cascade: ['books', 'notes'] },
    anonymize: { name: 'Nobody' },
    policy: {
      read: true,
      update: isStaff,
      trash: isStaff,
      restore: isStaff,
      viewTrash: isStaff,
      forceDelete: isChief,
      ban: isStaff,
      unban: isChief,
      anonymize: isChief,
      export: isStaff,
    },
  },
  books: {
    entity: Book,
    attributes: {
      code: { ...text, schema: Type.String({ minLength: 2, maxLength: 99 }) },
      title: text,
      secret: { filterable: true, writable: isStaff, visible: isStaff },
    },
    relationships: {
      owner: { type: 'members', filterable: true, writable: isChief },
      notes: { type: 'notes', includable: true },
    },
    softDelete: {
      field: 'deletedAt',
      cascade: ['notes'],
      scope: ownTrash('owner'),
      editNeedsRestore: true,
      twoStep: true,
      retentionDays: 30,
    },
    policy: authored('owner'),
    actions: {
      stamp: {
        on: 'resource',
        policy: ownOrStaff('owner'),
        handler: ({ entity }: any) => void (entity.code = 'stamped'),
      },
    },
  },
  notes: {
    entity: Note,
    attributes: { text },
    relationships: { replies: { type: 'notes' } },
    softDelete: { cascade: ['replies'], scope: ownTrash('author'), retentionDays: 30 },
    policy: authored('author'),
  },
  labels: {
    entity: Label,
    attributes: { name: text },
    policy: { read: isStaff, trash: isStaff, restore: isStaff, viewTrash: isStaff },
  },
  entries: {
    entity: Entry,
    attributes: {
      action: {},
      subjectType: {},
      subjectId: {},
      actorId: {},
      reason: { visible: isChief },
      createdAt: {},
    },
    readOnly: true,
    policy: { read: isStaff },
  },
}

/** The callers' ids. Sam is the chief of the other firm. */
export const [CHIEF, CLERK, ANN, BEN, SAM] = [1, 2, 3, 4, 5]

const ROWS = `
  delete from entry; delete from loan; delete from label; delete from note; delete from book; delete from member;
  insert into member (id, name, role, firm) values (1, 'Cleo', 'chief', 'north'), (2, 'Carl', 'clerk', 'north'),
    (3, 'Ann', 'writer', 'north'), (4, 'Ben', 'writer', 'north'), (5, 'Sam', 'chief', 'south');
  insert into book (id, title, secret, owner_id, firm) values (1, 'Recipes', 'saffron', 3, 'north'),
    (2, 'Travels', null, 4, 'north'), (3, 'Southern recipes', null, 5, 'south');
  insert into note (id, text, author_id, book_id, parent_id, firm) values (1, 'Soup', 3, 1, null, 'north'),
    (2, 'Needs pepper', 4, 1, 1, 'north'), (3, 'Bread', 3, 1, null, 'north'), (4, 'Needs yeast', 4, 1, 3, 'north'),
    (5, 'Lisbon', 3, 2, null, 'north'), (6, 'Southern soup', 5, 3, null, 'south');
  insert into label (id, name) values ('a', 'Urgent'), ('b', 'Later'), ('c', 'Never');`

export const createWikiOrm = (t: HasTeardown): Promise<MikroORM> =>
  createOrm(t, [Member, Book, Note, Label, Loan, Entry])

export function resetWiki(orm: MikroORM): Promise<unknown> {
  return orm.em.getConnection().execute(ROWS)
}

interface WikiOptions {
  /** By type: what replaces parts of its definition. */
  changes?: Record<string, object>
  api?: Partial<JsonApiOptions>
  console?: ConsoleOptions
}

export async function serveWiki(t: HasTeardown, orm: MikroORM, options: WikiOptions = {}) {
  const app = Fastify({ logger: { level: 'error', stream: process.stderr } })
  t.teardown(() => app.close())
  const types = Object.keys({ ...definitions, ...options.changes })
  await app.register(jsonapi, {
    orm,
    resources: types.map((type) =>
      defineResource<any>({ type, ...definitions[type], ...options.changes?.[type] }),
    ),
    em({ headers }) {
      const em = orm.em.fork()
      em.setFilterParams('firm', { name: headers['x-member'] === String(SAM) ? 'south' : 'north' })
      return em
    },
    auth: {
      users: 'members',
      authenticate: ({ headers }) => headers['x-member'] as string | undefined,
      protected: { role: 'chief' },
    },
    audit: Entry,
    ...options.api,
  })
  await app.register(jsonapiConsole, options.console ?? {})

  const send = (member: number | null, method: string, url: string, body?: object) =>
    app.inject({
      method: method as 'GET',
      url,
      headers: {
        ...(member && { 'x-member': String(member) }),
        ...(body && { 'content-type': 'application/vnd.api+json' }),
      },
      payload: body && JSON.stringify(body),
    })
  async function answer(...request: Parameters<typeof send>): Promise<any> {
    const response = await send(...request)
    if (response.statusCode !== 200) throw new Error(`${request[2]}: ${response.body}`)
    return response.json()
  }
  return {
    app,
    send,
    get: (member: number | null, url: string) => answer(member, 'GET', url),
    /** `path` is like `books/1`. */
    act: (member: number, action: string, path: string, reason?: string) =>
      answer(member, 'POST', `/${path}/-actions/${action}`, { meta: { reason } }),
  }
}
