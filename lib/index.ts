export { jsonapi, jsonapi as default } from './plugin.js'
export { defineResource, defineStoreResource } from './definition/resource/definition.js'
export { bannable, softDeletable, uniqueAmongLive } from './definition/entity-helpers.js'
export { isTrashed, onlyTrashed, withTrashed } from './definition/trash-queries.js'
export { defineAuditEntity } from './log/audit-entity.js'
export { respond } from './definition/answer.js'
export { JsonApiError, validationError } from './protocol/errors.js'
export { errorHandler, rejectBanned } from './http/host-hooks.js'
export { CHANNELS } from './definition/metrics.js'
export { compositeId } from './model/keys/id-text.js'
export { queryInMemory } from './model/in-memory.js'

export type { JsonApi, JsonApiDecorator } from './http/decorator.js'
export type {
  Document,
  ErrorObject,
  Identifier,
  Linkage,
  ResourceObject,
} from './protocol/documents.js'
export type { PageStrategy } from './protocol/pagination.js'
export type { Answer } from './definition/answer.js'
export type {
  CollectionAction,
  Hooks,
  LinkContext,
  Policy,
  ResourceAction,
  SaveContext,
} from './definition/resource/behaviour-definitions.js'
export type {
  AuditAction,
  AuditEntry,
  Ban,
  ChangeResult,
  Context,
  Counts,
  DeletePreview,
  JobContext,
  JsonApiUser,
  LoggedEntry,
  Operations,
  PurgeResult,
  RecordContext,
  RestoreResult,
  Row,
  TrashService,
  Undoing,
} from './definition/context.js'
export type {
  BinResult,
  ChangedRows,
  ChangeEntry,
  Matching,
  MatchingResult,
  UndoResult,
} from './definition/changes.js'
export type { ResourceDefinition } from './definition/resource/definition.js'
export type {
  AttributeDefinition,
  RelationshipContext,
  RelationshipDefinition,
  Values,
  WriteContext,
} from './definition/resource/field-definitions.js'
export type { LockWaitEvent, OperationEvent, RetryEvent } from './definition/metrics.js'
export type { JsonApiOptions } from './definition/options.js'
export type { Outlined } from './definition/resource/outline.js'
export type { AnonymizePreview, FieldChange, HistoryEntry } from './definition/privacy.js'
export type {
  CheckResult,
  JobService,
  RepairResult,
  SafeDeleteResult,
} from './definition/repair.js'
export type { Store, StoreQuery } from './definition/resource/store.js'
