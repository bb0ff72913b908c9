// What the stages of a write hand to each other.
import type { Answer } from '../definition/answer.js'
import type { Attribute, LoadedResource, Resource } from '../model/model.js'
import type { Identifier, Meta } from '../protocol/documents.js'
import type { ReturnedAnswer } from '../read/returned-answer.js'
import type { WriteOptions } from './actions/trashing.js'
import type { Input, LinkInput } from './changes/input.js'
import { type LinkChange, needsAllMembers } from './changes/link-changes.js'

/** What a caller asks for. A `restore` is one that brings new values. */
export type Write = {
  resource: Resource
  input: Input
  options: WriteOptions
  /** Present when the caller would take its answer from the statement that stores the row. */
  returned?: ReturnedAnswer
} & (
  | { kind: 'create' }
  | { kind: 'update' | 'restore'; id: string }
  | { kind: 'relate'; id: string; link: LinkInput }
)

/** What a write changes, once it has been compared with the stored row. */
export interface WritePlan {
  resource: Resource
  /** Undefined on create. */
  current: LoadedResource | undefined
  /** The id that the client chose for a new resource. */
  newId?: string
  /** JSON values. */
  attributes: Map<Attribute, unknown>
  /** The same as the client sent them, for pointers into a value whose keys were converted. */
  sent?: Map<Attribute, unknown>
  links: LinkChange[]
  /** True for a write to a relationship's URL. */
  relating?: boolean
  /** True when the exposed trash field asks for the trash. */
  trashes?: boolean
}

export interface Saved {
  /** Undefined when a before hook answered in place of the write. */
  id?: string
  answer?: Answer
}

export interface Outcome extends Saved {
  /** For the answer's document. */
  meta?: Meta
  /** The members that a write to a relationship asked for. */
  members?: Identifier[]
}

/** Without `withMembers`, attaching or detaching costs the same however many other members there are. */
export function relationshipWrite(
  id: string,
  given: LinkInput,
  { withMembers, ...options }: WriteOptions & { withMembers?: boolean } = {},
): Write {
  const link = { ...given, namedOnly: !withMembers && !needsAllMembers(given) }
  const input = { attributes: new Map(), links: [link] }
  return { kind: 'relate', resource: link.relationship.source, id, link, input, options }
}
