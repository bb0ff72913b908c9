/**
 * A resource's policy, hooks and custom actions, and what they receive.
 *
 * @module policies-and-hooks
 */
export type { Policy } from '../../../../lib/definition/resource/policy.js'
export type {
  Hooks,
  Hook,
  TrashHook,
  SaveContext,
  LinkContext,
} from '../../../../lib/definition/resource/hooks.js'
export type {
  ResourceAction,
  CollectionAction,
  ActionAnswer,
} from '../../../../lib/definition/resource/actions.js'
export type {
  Context,
  JobContext,
  RecordContext,
  JsonApiUser,
} from '../../../../lib/definition/context.js'
export type { Row } from '../../../../lib/definition/basic-types.js'
export { respond, type AnswerOptions, type Answer } from '../../../../lib/definition/answer.js'
export type { ErrorInit, JsonApiErrorOptions } from '../../../../lib/protocol/errors.js'
export type { ErrorHandlerOptions } from '../../../../lib/http/host-hooks.js'
