// What the client does at run time. It knows nothing of the resources but what each call says.
import { asPage, eachPage, everyResource } from './pages.js'
import { type Query, wireFilter } from './query.js'
import {
  type Id,
  linkage,
  type Operation,
  operationObject,
  type References,
  resourceObject,
  type Values,
} from './request-documents.js'
import { type FlatResource, resolve } from './resolve.js'
import { ATOMIC_HEADERS, type RequestOptions, type Result, type Send } from './transport.js'

/** What the server was configured with, where that changes a URL. */
export interface UrlOptions {
  /**
   * The URL segments that differ from their names, by `type` or `type.relationship`. Default: none.
   *
   * @example
   * paths: { posts: 'articles' }
   */
  paths?: Readonly<Partial<Record<string, string>>>
  /**
   * As the plugin's option. Default: `-actions`.
   *
   * @example
   * actionPrefix: 'actions'
   */
  actionPrefix?: string
  /**
   * As the plugin's option. Default: `with-trashed` and `only-trashed`.
   *
   * @example
   * trashFilters: { with: 'withDeleted', only: 'onlyDeleted' }
   */
  trashFilters?: { with?: string; only?: string }
}

type Names = readonly string[]

/** Every option of any call. */
export interface Options extends RequestOptions {
  include?: Names
  fields?: Readonly<Record<string, Names | undefined>>
  filter?: Query
  sort?: Names
  page?: Query
  withCount?: Names
  withTrashedCount?: Names
  trashed?: 'with' | 'only'
  parts?: Readonly<Record<string, { size?: number; sort?: Names; filter?: Query } | undefined>>
  reason?: string
  skipConflicts?: boolean
  dryRun?: boolean
  expectedCount?: number
  expiresAt?: Date | string | null
}

type One = Promise<Result<FlatResource>>
type Page = Result<FlatResource[]>
type Ids = Id | readonly Id[]

function queryOf(options: Options, { trashFilters }: UrlOptions): Query {
  const { include, fields, sort, page, withCount, withTrashedCount, trashed } = options
  const filter = wireFilter(options.filter)
  const query: Query = { include, fields, filter, sort, page, withCount, withTrashedCount }
  if (trashed) query[`filter[${trashFilters?.[trashed] ?? `${trashed}-trashed`}]`] = true
  for (const [path, part] of Object.entries(options.parts ?? {})) {
    query[`page[${path}][size]`] = part?.size
    query[`sort[${path}]`] = part?.sort
    query[`filter[${path}]`] = wireFilter(part?.filter)
  }
  return { ...query, ...options.query }
}

function bodyOf(
  { body, reason, skipConflicts, dryRun, expiresAt, expectedCount }: Options,
  data: unknown,
): unknown {
  const meta = { reason, skipConflicts, dryRun, expiresAt, expectedCount }
  if (Object.values(meta).some((value) => value !== undefined)) return { data, meta }
  return data === undefined ? body : { data }
}

/** `fetch` would turn these into another URL, such as the collection's. */
function segment(id: Id): string {
  const text = String(id ?? '')
  if (/^\.{0,2}$/.test(text)) throw new TypeError(`"${id}" cannot be an id in a URL.`)
  return encodeURIComponent(text)
}

/** The calls on one type of resource. `createClient` gives them their types. */
export class ResourceCalls {
  constructor(
    private readonly send: Send,
    private readonly type: string,
    private readonly urls: UrlOptions = {},
  ) {}

  async list(options?: Options): Promise<Page> {
    return asPage(await this.call('GET', this.path(), options))
  }

  async *pages(options?: Options): AsyncGenerator<Page, void> {
    yield* this.pagesAt(this.path(), options)
  }

  async *all(options?: Options): AsyncGenerator<FlatResource, void> {
    for await (const { data } of this.pages(options)) yield* data
  }

  async get(id: Id, options?: Options): One {
    return this.call('GET', this.path(segment(id)), options)
  }

  async create(values: Values, options?: Options): One {
    return this.call('POST', this.path(), options, resourceObject(this.type, values))
  }

  async update(id: Id, values: Values, options?: Options): One {
    const data = resourceObject(this.type, { ...values, id })
    return this.call('PATCH', this.path(segment(id)), options, data)
  }

  async delete(id: Id, options?: Options): Promise<Result> {
    return this.call('DELETE', this.path(segment(id)), options)
  }

  async related(id: Id, name: string, options?: Options): Promise<Result> {
    return this.call('GET', this.path(segment(id), this.relationshipPath(name)), options)
  }

  async *relatedPages(id: Id, name: string, options?: Options): AsyncGenerator<Page, void> {
    yield* this.pagesAt(this.path(segment(id), this.relationshipPath(name)), options)
  }

  attach(id: Id, name: string, members: References, options?: Options): Promise<Result> {
    return this.relate('POST', id, name, members, options)
  }

  detach(id: Id, name: string, members: References, options?: Options): Promise<Result> {
    return this.relate('DELETE', id, name, members, options)
  }

  replace(id: Id, name: string, members: References, options?: Options): Promise<Result> {
    return this.relate('PATCH', id, name, members, options)
  }

  trash(ids: Ids, options?: Options): Promise<Result> {
    return this.builtIn('trash', 'POST', ids, options)
  }

  /** `values` changes one resource as it returns, such as to free a unique value. */
  restore(ids: Ids, options?: Options & { values?: Values }): Promise<Result> {
    return this.builtIn('restore', 'POST', ids, options, options?.values)
  }

  forceDelete(ids: Ids, options?: Options): Promise<Result> {
    return this.builtIn('force-delete', 'DELETE', ids, options)
  }

  trashMatching(options: Options): Promise<Result> {
    return this.call('POST', this.actionPath('trash'), options)
  }

  restoreMatching(options: Options): Promise<Result> {
    return this.call('POST', this.actionPath('restore'), options)
  }

  forceDeleteMatching(options: Options): Promise<Result> {
    return this.call('POST', this.actionPath('force-delete'), options)
  }

  previewDelete(ids: Ids, options?: Options): Promise<Result> {
    return this.builtIn('preview-delete', 'GET', ids, options)
  }

  ban(id: Id, options: Options): Promise<Result> {
    return this.builtIn('ban', 'POST', id, options)
  }

  unban(id: Id, options?: Options): Promise<Result> {
    return this.builtIn('unban', 'POST', id, options)
  }

  anonymize(id: Id, options?: Options): Promise<Result> {
    return this.builtIn('anonymize', 'POST', id, options)
  }

  purge(options?: Options): Promise<Result> {
    return this.call('DELETE', this.actionPath('purge'), options)
  }

  async *export(id: Id, options: Options = {}): AsyncGenerator<Result, void> {
    const query = queryOf(options, this.urls)
    yield* eachPage(this.send, this.actionPath('export', segment(id)), { ...options, query })
  }

  async action(
    name: string,
    options: Options & { id?: Id; method?: string } = {},
  ): Promise<Result> {
    const id = 'id' in options ? segment(options.id as Id) : undefined
    return this.call(options.method ?? 'POST', this.actionPath(name, id), options)
  }

  private call<Answer = Result>(
    method: string,
    path: string,
    options: Options = {},
    data?: unknown,
  ): Promise<Answer> {
    const query = queryOf(options, this.urls)
    const body = bodyOf(options, data)
    return this.send(method, path, { ...options, query, body }) as Promise<Answer>
  }

  private async *pagesAt(path: string, options: Options = {}): AsyncGenerator<Page, void> {
    const query = queryOf(options, this.urls)
    yield* everyResource(this.send, path, { ...options, query })
  }

  private async relate(
    method: string,
    id: Id,
    name: string,
    members: References,
    options?: Options,
  ): Promise<Result> {
    const path = this.path(segment(id), 'relationships', this.relationshipPath(name))
    return this.call(method, path, options, linkage(members))
  }

  /** `method` is that of the action on one resource. On many it is always POST. */
  private async builtIn(
    name: string,
    method: string,
    ids: Ids,
    options?: Options,
    values?: Values,
  ): Promise<Result> {
    const { type } = this
    if (typeof ids === 'object') {
      const data = linkage(ids.map((id) => ({ type, id })))
      return this.call('POST', this.actionPath(name), options, data)
    }
    const data = values && resourceObject(type, { ...values, id: ids })
    return this.call(method, this.actionPath(name, segment(ids)), options, data)
  }

  private path(...segments: (string | undefined)[]): string {
    return `/${[this.renamed(this.type) ?? this.type, ...segments].filter(Boolean).join('/')}`
  }

  private actionPath(name: string, id?: string): string {
    return this.path(id, this.urls.actionPrefix ?? '-actions', name)
  }

  private relationshipPath(name: string): string {
    return this.renamed(`${this.type}.${name}`) ?? name
  }

  private renamed(key: string): string | undefined {
    const { paths = {} } = this.urls
    return Object.hasOwn(paths, key) ? paths[key] : undefined
  }
}

/** Runs the operations in one transaction. `data` has an entry for each: its resource, if it shows one. */
export async function runAtomic(
  send: Send,
  operations: readonly Operation[],
  options: Options = {},
): Promise<Result<(FlatResource | undefined)[]>> {
  const result = await send('POST', '/operations', {
    ...options,
    query: queryOf(options, {}),
    headers: { ...options.headers, ...ATOMIC_HEADERS },
    body: { 'atomic:operations': operations.map(operationObject) },
  })
  const results = result.document['atomic:results'] ?? []
  const data = operations.map((_, index) => resolve(results[index] ?? {}) as FlatResource)
  return { ...result, data }
}
