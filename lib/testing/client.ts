import type { FastifyInstance, InjectOptions } from 'fastify'
import type { Route } from '../endpoints/routes.js'
import { registrationOf } from '../http/decorator.js'
import type { Document, Meta } from '../protocol/documents.js'
import type { Awaitable, Id, ResourceRef } from '../definition/basic-types.js'
import { type Query, withParameters } from '../client/query.js'
import { resourceObject, toJson } from '../client/request-documents.js'
import { ATOMIC_HEADERS, requestHeaders } from '../client/transport.js'

type Headers = Record<string, string | undefined>

export interface TestResponse {
  method: string
  url: string
  statusCode: number
  headers: Record<string, unknown>
  body: string
  /** The parsed body; empty when there is none. */
  document: Document
}

export interface TestClientOptions {
  /**
   * Which registration to call. Default: the first.
   *
   * @example
   * testClient(app, { prefix: '/api/v2' })
   */
  prefix?: string
  /**
   * The headers that sign a user in. Default: a token from the app's @fastify/jwt.
   *
   * @example
   * testClient(app, { authenticate: (user) => ({ cookie: sessionCookieOf(user) }) })
   */
  authenticate?: (user: object) => Awaitable<Headers>
  /**
   * Sees every response. Default: none.
   *
   * @example
   * testClient(app, { onResponse: ({ statusCode }) => statuses.add(statusCode) })
   */
  onResponse?: (response: TestResponse) => void
}

export interface RequestOptions {
  query?: Query
  /** Undefined takes a default header away. */
  headers?: Headers
  /** A document; a string or Buffer is sent as it is. */
  body?: object | string
}

export type LinkageInput = { type: string; id: Id } | readonly { type: string; id: Id }[] | null

/** A resource's fields, with each relationship as its bare linkage. */
export interface Fields {
  id?: Id
  attributes?: Record<string, unknown>
  relationships?: Record<string, LinkageInput | undefined>
}

/** Calls the API through `app.inject`. Paths are below the prefix; a link from a response works too. */
export class TestClient {
  constructor(
    readonly app: FastifyInstance,
    /** @internal */
    readonly options: TestClientOptions,
    private readonly user: object | null = null,
  ) {}

  /** A client that acts as this user, or as a guest. */
  as(user: object | null): TestClient {
    if (typeof user !== 'object')
      throw new TypeError(`as() needs a user, or null for a guest, not ${String(user)}.`)
    return new TestClient(this.app, this.options, user)
  }

  /** Sends anything: a string body goes as it is, and an `undefined` header is left out. */
  async request(
    method: NonNullable<InjectOptions['method']>,
    path: string,
    { query, headers, body }: RequestOptions = {},
  ): Promise<TestResponse> {
    await this.app.ready()
    const { prefix } = registrationOf(this.app, 'testClient', this.options.prefix).api
    const target = /^https?:/.test(path) ? path.replace(/^https?:\/\/[^/]*/, '') : prefix + path
    const url = withParameters(target, query)
    const result = await this.app.inject({
      method,
      url,
      headers: requestHeaders(body !== undefined, await this.credentials(), headers),
      payload: typeof body === 'object' && !Buffer.isBuffer(body) ? toJson(body) : body,
    })
    const isJson =
      result.body !== '' &&
      /json/.test(String(result.headers['content-type'])) &&
      !result.headers['content-encoding']
    const response = {
      method,
      url,
      statusCode: result.statusCode,
      headers: result.headers,
      body: result.body,
      document: isJson ? result.json<Document>() : {},
    }
    this.options.onResponse?.(response)
    return response
  }

  get(path: string, query?: Query): Promise<TestResponse> {
    return this.request('GET', path, { query })
  }

  post(path: string, body?: object, query?: Query): Promise<TestResponse> {
    return this.request('POST', path, { body, query })
  }

  patch(path: string, body?: object, query?: Query): Promise<TestResponse> {
    return this.request('PATCH', path, { body, query })
  }

  delete(path: string, body?: object): Promise<TestResponse> {
    return this.request('DELETE', path, { body })
  }

  /** Builds the document from the fields, and posts it. */
  async create(
    resource: ResourceRef<unknown>,
    fields: Fields,
    query?: Query,
  ): Promise<TestResponse> {
    return this.post(
      await this.pathOf(resource),
      { data: resourceObject(typeOf(resource), fields) },
      query,
    )
  }

  /** Builds the document from the fields, and patches the resource. */
  async update(
    resource: ResourceRef<unknown>,
    id: Id,
    fields: Fields,
    query?: Query,
  ): Promise<TestResponse> {
    return this.patch(
      await this.pathOf(resource, id),
      { data: resourceObject(typeOf(resource), { ...fields, id }) },
      query,
    )
  }

  /** Runs a built-in or custom action on one resource, with the method that it is mounted under. */
  async action(
    resource: ResourceRef<unknown>,
    id: Id,
    name: string,
    meta?: Meta,
  ): Promise<TestResponse> {
    const route = await this.actionRoute(resource, name, 'resource')
    return this.request(route.method, route.path.replace(':id', encodeURIComponent(String(id))), {
      body: meta && { meta },
    })
  }

  /**
   * Takes back a change, given its id or the response to the write.
   *
   * @example
   * await api.undo(await api.action('posts', 7, 'trash'))
   */
  async undo(change: string | TestResponse, meta?: Meta): Promise<TestResponse> {
    await this.app.ready()
    const { routes } = registrationOf(this.app, 'testClient', this.options.prefix)
    const route = routes.find(({ kind }) => kind === 'undo')
    if (!route) throw new TypeError('undo() needs defineAuditEntity({ undo: true }).')
    const id = typeof change === 'string' ? change : change.headers['change-id']
    if (typeof id !== 'string')
      throw new TypeError('That response has no Change-Id, so its request logged nothing.')
    return this.post(route.path.replace(':id', encodeURIComponent(id)), meta && { meta })
  }

  /**
   * Runs an action on all that a list's filter matches.
   *
   * @example
   * await api.actionOnMatches('posts', 'force-delete', { 'only-trashed': true }, { expectedCount: 3 })
   */
  async actionOnMatches(
    resource: ResourceRef<unknown>,
    name: 'trash' | 'restore' | 'force-delete',
    filter: Query,
    meta: Meta,
  ): Promise<TestResponse> {
    const { path } = await this.actionRoute(resource, name, 'collection')
    return this.post(path, { meta }, { filter })
  }

  /** A page of the bin. */
  bin(query?: Query): Promise<TestResponse> {
    return this.get('/bin', query)
  }

  /** Sends a batch of atomic operations. */
  atomic(operations: readonly object[]): Promise<TestResponse> {
    return this.request('POST', '/operations', {
      body: { 'atomic:operations': operations },
      headers: ATOMIC_HEADERS,
    })
  }

  private async actionRoute(
    resource: ResourceRef<unknown>,
    name: string,
    on: 'resource' | 'collection',
  ): Promise<Route> {
    await this.app.ready()
    const { api, routes } = registrationOf(this.app, 'testClient', this.options.prefix)
    const owner = api.registry.get(resource)
    const route = routes.find(
      (each) => each.resource === owner && each.name === name && 'on' in each && each.on === on,
    )
    if (!route) throw new TypeError(`"${owner.type}" has no action "${name}" on a ${on}.`)
    return route
  }

  private async pathOf(resource: ResourceRef<unknown>, id?: Id): Promise<string> {
    await this.app.ready()
    const { path } = registrationOf(this.app, 'testClient', this.options.prefix).api.registry.get(
      resource,
    )
    return id === undefined ? `/${path}` : `/${path}/${encodeURIComponent(String(id))}`
  }

  private async credentials(): Promise<Headers> {
    const { app, user, options } = this
    if (!user) return {}
    if (options.authenticate) return options.authenticate(user)
    const { jwt } = app as { jwt?: { sign(claims: object): string } }
    if (!jwt)
      throw new TypeError(
        'Acting as a user needs @fastify/jwt on the app, or the authenticate option.',
      )
    return {
      authorization: `Bearer ${jwt.sign((options.prefix === undefined ? app.jsonapi : app.jsonapi.at(options.prefix)).tokenClaims(user))}`,
    }
  }
}

const typeOf = (resource: ResourceRef<unknown>): string =>
  typeof resource === 'string' ? resource : resource.type

/**
 * @example
 * const api = testClient(app)
 * const response = await api.as(alice).get('/posts', { include: ['author'], filter: { rating: { gte: 4 } } })
 */
export function testClient(app: FastifyInstance, options: TestClientOptions = {}): TestClient {
  return new TestClient(app, options)
}
