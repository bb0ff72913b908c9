/**
 * What `app.jsonapi`, its service and `context.operations` can do, with their options and results.
 *
 * @module service
 */
export { type JsonApi, type JsonApiDecorator } from '../../../../lib/http/decorator.js'
export {
  type JobService,
  type RepairOptions,
  type CheckResult,
  type RepairResult,
  type SafeDeleteResult,
} from '../../../../lib/definition/repair.js'
export {
  type TrashService,
  type Operations,
  type TrashOptions,
  type AccountOptions,
  type BanOptions,
  type PurgeOptions,
  type FieldsInput,
  type Ban,
  type ChangeResult,
  type Counts,
  type DeletePreview,
  type DeleteSideEffect,
  type PurgeResult,
  type RestoreResult,
} from '../../../../lib/definition/context.js'
export {
  type BinResult,
  type Matching,
  type MatchingResult,
  type UndoResult,
} from '../../../../lib/definition/changes.js'
export type { AnonymizePreview } from '../../../../lib/definition/privacy.js'
