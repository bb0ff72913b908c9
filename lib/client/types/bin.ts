// The bin. `A` is the `Api`.
import type { BinFacts } from '../../definition/changes.js'
import type { Id } from '../request-documents.js'
import type { CallOptions } from '../transport.js'
import type { Shown, TrashMeta } from './results.js'

type Bounds = { [Operator in 'gt' | 'gte' | 'lt' | 'lte']?: Date | string } & { null?: boolean }

export interface BinOptions<A> extends CallOptions {
  filter?: {
    type?: keyof A | readonly (keyof A)[]
    /** The ids of those who trashed them. */
    by?: Id | readonly Id[]
    at?: Bounds
    purgeAt?: Bounds
    /** Only what cascades from that row. */
    under?: { [T in keyof A]?: Id }
  }
  page?: { size?: number; after?: string; before?: string }
}

/** The condition makes the compiler write the type out, since a host's declaration files cannot name `A`. */
export type BinResource<A, Fields> = [A] extends [unknown]
  ? Shown<A, keyof A, never, Fields> & { $meta: { trash: TrashMeta & BinFacts } }
  : never
