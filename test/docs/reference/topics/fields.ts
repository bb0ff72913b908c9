/**
 * The options of attributes and relationships.
 *
 * @module fields
 */
export type { AttributeDefinition } from '../../../../lib/definition/resource/attributes.js'
export type {
  RelationshipDefinition,
  RelationshipContext,
  RelationshipEndpoint,
} from '../../../../lib/definition/resource/relationships.js'
export type {
  Rule,
  Scope,
  Visible,
  Writable,
  Values,
  Verdict,
  Handler,
  WriteContext,
} from '../../../../lib/definition/resource/callbacks.js'
