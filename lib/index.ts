export { jsonapi, jsonapi as default } from './plugin.js'
export { defineResource, defineStoreResource } from './definition/resource/definition.js'
export { bannable } from './definition/bannable.js'
export { softDeletable } from './definition/soft-deletable.js'
export { uniqueAmongLive } from './definition/unique-among-live.js'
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
export type { MemberCase } from './protocol/member-names.js'
export type { PageStrategy } from './protocol/pagination.js'
export type { Answer } from './definition/answer.js'
export type { CollectionAction, ResourceAction } from './definition/resource/actions.js'
export type { Hooks, LinkContext, SaveContext } from './definition/resource/hooks.js'
export type { Policy } from './definition/resource/policy.js'
export type { AuditAction, AuditEntry, LoggedEntry } from './definition/audit-entry.js'
export type {
  Ban,
  ChangeResult,
  DeletePreview,
  PurgeResult,
  RestoreResult,
  TrashService,
} from './definition/trash-service.js'
export type { Context, JobContext, JsonApiUser, RecordContext } from './definition/context.js'
export type { Counts, Row } from './definition/basic-types.js'
export type { Operations, Undoing, UndoResult } from './definition/operations.js'
export type {
  BinResult,
  ChangedRows,
  ChangeEntry,
  Matching,
  MatchingResult,
} from './definition/changes.js'
export type { ResourceDefinition } from './definition/resource/definition.js'
export type { AttributeDefinition } from './definition/resource/attributes.js'
export type {
  RelationshipContext,
  RelationshipDefinition,
} from './definition/resource/relationships.js'
export type { Values, WriteContext } from './definition/resource/callbacks.js'
export type { LockWaitEvent, OperationEvent, RetryEvent } from './definition/metrics.js'
export type { JsonApiOptions } from './definition/options.js'
export type { Outlined } from './definition/resource/outline.js'
export type { AnonymizePreview, FieldChange, HistoryEntry } from './definition/privacy.js'
export type { CheckResult, RepairResult } from './definition/repair.js'
export type { JobService, SafeDeleteResult } from './definition/job-service.js'
export type { Store, StoreQuery } from './definition/resource/store.js'
