/**
 * The options of attributes and relationships.
 *
 * @module fields
 */
export {
  type AttributeDefinition,
  type RelationshipDefinition,
  type RelationshipContext,
  type RelationshipEndpoint,
  type Rule,
  type Scope,
  type Visible,
  type Writable,
  type Values,
  type Verdict,
  type Handler,
  type WriteContext,
} from '../../../../lib/definition/resource/field-definitions.js'
