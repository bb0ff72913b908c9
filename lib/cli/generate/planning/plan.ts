// What is to be written, before it is text.
import type { EntityMetadata, EntityProperty } from '@mikro-orm/core'
import type { Binding } from '../code.js'

/** A resource that the folder has already, or will have. */
export interface Listed {
  type: string
  definition: Binding
  /** Undefined for a custom store. */
  meta?: EntityMetadata
}

/** The default of a timestamp that the application used to fill. */
export const NOW = (): Date => new Date()

export type OptionValue = string | boolean | string[] | Record<string, string> | typeof NOW

export interface PlannedField {
  name: string
  /** The options of its definition. */
  options: Record<string, OptionValue>
  /** A comment to go above it. */
  note?: string
  /** It is written as a comment, for the user to complete. */
  isDraft?: boolean
}

/** A key that points at the resource, by the name under which a cascade can follow it. */
export interface Dependant {
  name: string
  rule: 'cascade' | 'restrict'
  /** The property that holds the key. */
  holder: EntityProperty
}

/** A relationship that only the names of its columns suggest. */
export interface Guess {
  name: string
  holder: EntityProperty
  targets: Listed[]
}

export interface LeftOut {
  property: string
  reason: string
  /** True when no row can be created without it. */
  isNeeded?: true
}

export interface PlannedResource extends Listed {
  meta: EntityMetadata
  entity: Binding
  /** The class or schema itself. */
  value: unknown
  attributes: PlannedField[]
  relationships: PlannedField[]
  guesses: Guess[]
  dependants: Dependant[]
  leftOut: LeftOut[]
  /** True when nothing but the client can give a new row its key. */
  needsClientIds?: boolean
}
