/**
 * What `app.jsonapi`, its service and `context.operations` can do, with their options and results.
 *
 * @module service
 */
export { type JsonApi, type JsonApiDecorator } from '../../../../lib/http/decorator.js'
export type {
  TrashService,
  TrashOptions,
  AccountOptions,
  BanOptions,
  PurgeOptions,
  Ban,
  ChangeResult,
  DeletePreview,
  DeleteSideEffect,
  PurgeResult,
  RestoreResult,
} from '../../../../lib/definition/trash-service.js'
export type { Operations, FieldsInput, UndoResult } from '../../../../lib/definition/operations.js'
export type { JobService, SafeDeleteResult } from '../../../../lib/definition/job-service.js'
export type { RepairOptions, CheckResult, RepairResult } from '../../../../lib/definition/repair.js'
export type { Counts } from '../../../../lib/definition/basic-types.js'
export type { BinResult, Matching, MatchingResult } from '../../../../lib/definition/changes.js'
export type { AnonymizePreview } from '../../../../lib/definition/privacy.js'
