import { USERS } from './data.js'
import type { Request } from './load.js'
import { SHAPE_PATHS } from './query-shapes.js'
import { GROUP_PATHS, PARTS_PATH } from './questions.js'
import type { ServerName, Setup } from './servers/app.js'

export interface Workload {
  requests: Request[]
  /** The least that the plugin's rate should be, as a multiple of another server's. */
  targets: Partial<Record<ServerName, number>>
  /** Default `plugin`. */
  plugin?: Setup
  /** SQL that runs before each round. */
  reset?: string[]
}

export const POSTS = 10_000
const LIST = '/api/posts?include=author,tags&sort=-id&page[size]=25'

const hundred = (request: (index: number) => Request): Request[] =>
  Array.from({ length: 100 }, (_, index) => request(index))
const signedIn = (requests: Request[]): Request[] =>
  requests.map((request) => ({ ...request, signedIn: true }))

function newPost(relationships: object): string {
  const attributes = { title: 'A new post', slug: 'new-{n}', content: 'Some words. '.repeat(20) }
  return JSON.stringify({ data: { type: 'posts', attributes, relationships } })
}

const CREATE: Request = {
  method: 'POST',
  path: '/writes/posts',
  body: newPost({ author: { data: { type: 'users', id: '2' } } }),
}

const CREATE_WITH_TAGS: Request = {
  method: 'POST',
  path: '/api/posts',
  signedIn: true,
  body: newPost({ tags: { data: ['3', '7'].map((id) => ({ type: 'tags', id })) } }),
}

const UPDATES = hundred((index) => {
  const id = String(index * 100 + 1)
  const body = JSON.stringify({ data: { type: 'posts', id, attributes: { title: 'Title {n}' } } })
  return { method: 'PATCH', path: `/writes/posts/${id}`, body }
})

/** A hundred users are trashed one after another, and then restored. */
const UNDOS = ['trash', 'restore'].flatMap((action) =>
  hundred((index) => ({
    method: 'POST',
    path: `/writes/users/${USERS + 1 + index}/-actions/${action}`,
  })),
)

const WITHOUT_NEW_ROWS = [
  `delete from posts where id > ${POSTS}; delete from users where id > ${USERS}; truncate audit_events`,
  'vacuum users, posts, posts_tags',
]

const WITH_USERS_OF_TEN_POSTS = [
  ...WITHOUT_NEW_ROWS,
  `insert into users (id, name) select ${USERS} + n, 'Writer ' || n from generate_series(1, 100) n;
   insert into posts (title, slug, content, created_at, author_id)
   select 'A post', 'own-' || n, 'Some words.', now(), ${USERS} + 1 + n / 10 from generate_series(0, 999) n`,
]

const PLAIN = { plugin: 'plugin-writes:plain', reset: WITHOUT_NEW_ROWS } as const
const LOGGED = { plugin: 'plugin-writes:logged', reset: WITHOUT_NEW_ROWS, targets: {} } as const

/** The reads come first, since the writes leave rows behind. */
export const WORKLOADS: Record<string, Workload> = {
  show: {
    requests: hundred((index) => ({ path: `/api/posts/${index * 100 + 1}` })),
    targets: { pg: 0.7 },
  },
  list: { requests: [{ path: LIST }], targets: { pg: 0.9 } },
  'list-auth': { requests: signedIn([{ path: LIST }]), targets: {} },
  deep: {
    requests: hundred((index) => ({
      path: `/api/comments/${index * 300 + 1}?include=post.comments.author,post.author,post.tags`,
    })),
    targets: {},
  },
  shapes: { requests: SHAPE_PATHS.map((path) => ({ path })), targets: {} },
  groups: { requests: GROUP_PATHS.map((path) => ({ path })), targets: {} },
  parts: { requests: [{ path: PARTS_PATH }], targets: {} },
  update: { ...PLAIN, requests: UPDATES, targets: { orm: 1 } },
  'update-hooked': {
    ...PLAIN,
    plugin: 'plugin-writes:hooked',
    requests: UPDATES,
    targets: { orm: 0.6 },
  },
  'update-logged': { ...LOGGED, requests: signedIn(UPDATES) },
  create: { ...PLAIN, requests: [CREATE], targets: { orm: 1 } },
  'create-tagged': { requests: [CREATE_WITH_TAGS], reset: WITHOUT_NEW_ROWS, targets: {} },
  undo: { ...PLAIN, requests: UNDOS, reset: WITH_USERS_OF_TEN_POSTS, targets: { pg: 0.25 } },
  'undo-logged': { ...LOGGED, requests: signedIn(UNDOS), reset: WITH_USERS_OF_TEN_POSTS },
}
