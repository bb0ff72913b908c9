import type { Document, DocumentJson, Links, Meta } from '../protocol/documents.js'
import type { Id, ResourceRef } from './basic-types.js'

export interface AnswerOptions {
  /**
   * Replaces the helper's own. Default: the helper's.
   *
   * @example
   * respond.meta({ queued: true }, { status: 202 })
   */
  status?: number
  /**
   * Further response headers. Default: none.
   *
   * @example
   * respond.data('posts', post, { headers: { 'cache-control': 'no-store' } })
   */
  headers?: Record<string, string>
  /**
   * Further top-level links. Default: none.
   *
   * @example
   * respond.data('posts', post, { links: { describedby: '/api/openapi.json' } })
   */
  links?: Links
  /**
   * Further top-level meta. Default: none.
   *
   * @example
   * respond.data('posts', post, { meta: { published: true } })
   */
  meta?: Meta
  /**
   * The document's `jsonapi` member. Default: the API's.
   *
   * @example
   * respond.data('posts', post, { jsonapi: { version: '1.1' } })
   */
  jsonapi?: Document['jsonapi']
}

/** A record or its id. Either way it is read again, under the caller's visibility. */
export type Subject = Id | object

export type AnswerContent =
  | {
      kind: 'data' | 'created'
      resource: ResourceRef<unknown>
      subject: Subject | readonly Subject[] | null
    }
  | {
      kind: 'related' | 'relationship'
      resource: ResourceRef<unknown>
      subject: Subject
      relationship: string
    }
  | { kind: 'meta' | 'empty' }
  /** `version` is the primary resource's, for the ETag. */
  | { kind: 'document'; document: DocumentJson; version?: string; ext?: string; profile?: string }

/** A response that a hook, action or handler describes and the plugin renders. Make one with `respond`. */
export class Answer {
  constructor(
    /** @internal */
    readonly content: AnswerContent,
    readonly options: Readonly<AnswerOptions> = {},
  ) {}

  /** The same answer with further headers, links or meta, or another status. */
  with(options: AnswerOptions): Answer {
    const { headers, links, meta } = this.options
    return new Answer(this.content, {
      ...this.options,
      ...options,
      headers: { ...headers, ...options.headers },
      links: options.links ? { ...links, ...options.links } : links,
      meta: options.meta ? { ...meta, ...options.meta } : meta,
    })
  }
}

/**
 * Describes a response. Documents honour the request's `include` and `fields`.
 *
 * @example
 * handler: ({ record }) => respond.data('posts', record, { meta: { published: true } })
 */
export const respond = {
  /**
   * One resource, a list in the given order, or null. Each is read again as the caller: a hidden one is 404, or left
   * out of a list.
   */
  data(
    resource: ResourceRef<unknown>,
    subject: Subject | readonly Subject[] | null,
    options?: AnswerOptions,
  ): Answer {
    return new Answer({ kind: 'data', resource, subject }, options)
  },
  /** 201 with a Location header. */
  created(resource: ResourceRef<unknown>, subject: Subject, options?: AnswerOptions): Answer {
    return new Answer({ kind: 'created', resource, subject }, options)
  },
  /** The resources that a relationship points at. */
  related(
    resource: ResourceRef<unknown>,
    subject: Subject,
    relationship: string,
    options?: AnswerOptions,
  ): Answer {
    return new Answer({ kind: 'related', resource, subject, relationship }, options)
  },
  /** A relationship's linkage. */
  relationship(
    resource: ResourceRef<unknown>,
    subject: Subject,
    relationship: string,
    options?: AnswerOptions,
  ): Answer {
    return new Answer({ kind: 'relationship', resource, subject, relationship }, options)
  },
  /** Meta alone. */
  meta(meta: Meta, options?: Omit<AnswerOptions, 'meta'>): Answer {
    return new Answer({ kind: 'meta' }, { ...options, meta })
  },
  /** 204. */
  noContent(options?: Pick<AnswerOptions, 'headers'>): Answer {
    return new Answer({ kind: 'empty' }, options)
  },
}
