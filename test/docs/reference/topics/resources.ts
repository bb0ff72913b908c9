/**
 * The options of a resource: its routes, pages, filters, trash and store.
 *
 * @module resources
 */
export {
  defineResource,
  defineStoreResource,
  type EntityResourceDefinition,
  type StoreResourceDefinition,
  type ResourceDefinition,
  type StandardEndpoint,
  type BuiltInAction,
} from '../../../../lib/definition/resource/definition.js'
export type {
  PageDefinition,
  FilterDefinition,
  SortDefinition,
  SortSql,
} from '../../../../lib/definition/resource/lists.js'
export { type SoftDeleteDefinition } from '../../../../lib/definition/resource/soft-delete-definition.js'
export {
  type ExportDefinition,
  type OwnerDefinition,
  type Replacements,
} from '../../../../lib/definition/privacy.js'
export {
  type Store,
  type StoreQuery,
  type StoreFilter,
  type FilterOperator,
} from '../../../../lib/definition/resource/store.js'
export { queryInMemory } from '../../../../lib/model/in-memory.js'
