import type { UndoResult } from '../definition/operations.js'
import type { Inferred } from '../definition/resource/outline.js'
import type { MemberCase } from '../protocol/member-names.js'
import type { Operation } from './request-documents.js'
import { type Options, ResourceCalls, runAtomic, type UrlOptions } from './resource-calls.js'
import {
  type CallOptions,
  type Result,
  type Send,
  transport,
  type TransportOptions,
} from './transport.js'
import type { BinOptions, BinResource } from './types/bin.js'
import type { Api, Links, Of, OfLink, Resources } from './types/api.js'
import type { MountedMethods } from './types/methods.js'
import type { Fieldsets, FieldsOption } from './types/queries.js'
import type { BatchOperation, BatchResults, OperationHead } from './types/writes.js'

interface Extras<A> {
  /**
   * Runs operations in one transaction. It needs the plugin's `atomic` option.
   *
   * @example
   * const { data: [tag] } = await api.$atomic([
   *   { op: 'create', type: 'tags', lid: 'new', attributes: { name: 'News' } },
   *   { op: 'attach', type: 'posts', id: 1, relationship: 'tags', data: [{ type: 'tags', lid: 'new' }] },
   * ])
   */
  $atomic<
    const Heads extends readonly OperationHead<A>[],
    const Fields extends Fieldsets<A> = object,
  >(
    operations: readonly NoInfer<BatchOperation<A, Heads[number]['type']>>[] | Inferred<Heads>,
    options?: FieldsOption<A, Fields>,
  ): Promise<Result<BatchResults<A, Heads, Fields>>>
  /**
   * Takes back one change. It needs `defineAuditEntity({ undo: true })`.
   *
   * @example
   * const { changeId } = await api.posts.trash([7, 8])
   * if (changeId) await api.$undo(changeId)
   */
  $undo(
    changeId: string,
    options?: CallOptions & { reason?: string },
  ): Promise<Result<undefined, UndoResult>>
  /**
   * One page of what is in the trash, across types. It needs the plugin's `bin` option.
   *
   * @example
   * const { data, links } = await api.$bin({ filter: { type: ['posts'], under: { users: 7 } } })
   */
  $bin<const Fields extends Fieldsets<A> = object>(
    options?: FieldsOption<A, Fields> & BinOptions<A>,
  ): Promise<Result<BinResource<A, Fields>[]>>
  /** The calls on a type whose definition is not known, as behind a `ResourceDefinition` annotation. */
  $untyped(type: string): ResourceCalls
  /** Any request, to a path below `baseUrl`. */
  $request: Send
}

/**
 * The methods of one resource.
 *
 * @example
 * const posts: ResourceClient<typeof resources, 'posts'> = api.posts
 */
export type ResourceClient<
  R extends Resources,
  Type extends keyof Api<R, Case>,
  Case extends MemberCase | undefined = undefined,
> = MountedMethods<Api<R, Case>, Type>

/** The methods of each resource, under its type. */
export type Client<R extends Resources, Case extends MemberCase | undefined = undefined> = {
  readonly [Type in keyof Api<R, Case>]: ResourceClient<R, Type, Case>
} & Extras<Api<R, Case>>

type Renamed<Key, Name, Path> = Path extends string
  ? [Path] extends [Name]
    ? never
    : [Key, Path]
  : never

type RenamedLinks<A, T extends string, Name = Links<A, T, { path: string }>> = Name extends string
  ? Renamed<`${T}.${Name}`, Name, OfLink<A, T, Name, 'path'>>
  : never

type Renamings<A, T = keyof A> = T extends string
  ? Renamed<T, T, Of<A, T, 'path'>> | RenamedLinks<A, T>
  : never

/** A type-only import leaves nothing behind at run time, so the caller repeats these, and the checker compares. */
type PathsOption<Pairs> = [Pairs] extends [never]
  ? Pick<UrlOptions, 'paths'>
  : {
      /** The URL segments that differ from their names, by `type` or `type.relationship`. */
      paths: { [Pair in Pairs & [string, string] as Pair[0]]: Pair[1] } & UrlOptions['paths']
    }

/** Where the API is, and how to call it. */
export type ClientOptions<
  R extends Resources,
  Case extends MemberCase | undefined = undefined,
> = TransportOptions & Omit<UrlOptions, 'paths'> & PathsOption<Renamings<Api<R, Case>>>

/**
 * A client whose calls are checked against the definitions. `Case` is the plugin's `memberCase`.
 *
 * @example
 * import type { resources } from '../server/resources.js'
 *
 * const api = createClient<typeof resources>({ baseUrl: '/api/v1' })
 * const { data } = await api.posts.list({ include: ['author'], sort: ['-createdAt'] })
 */
export function createClient<R extends Resources, Case extends MemberCase | undefined = undefined>(
  options: ClientOptions<R, Case>,
): Client<R, Case>
export function createClient(options: TransportOptions & UrlOptions): object {
  const send = transport(options)
  const $untyped = (type: string): ResourceCalls => new ResourceCalls(send, type, options)
  const changes = new ResourceCalls(send, 'changes', { actionPrefix: options.actionPrefix })
  const extras = {
    $atomic: (operations: Operation[], own?: Options) => runAtomic(send, operations, own),
    $undo: (id: string, own?: Options) => changes.action('undo', { ...own, id }),
    $bin: ({ fields, filter, page, ...own }: Options = {}) =>
      send('GET', '/bin', { ...own, query: { fields, filter, page, ...own.query } }),
    $untyped,
    $request: send,
  }
  const known = new Map<string | symbol, unknown>(Object.entries(extras))
  return new Proxy(extras, {
    get(_extras, name): unknown {
      // `await` and JSON.stringify ask for these.
      if (typeof name === 'symbol' || name === 'then' || name === 'toJSON') return undefined
      if (!known.has(name)) known.set(name, $untyped(name))
      return known.get(name)
    },
  })
}
