/**
 * A resource's policy, hooks and custom actions, and what they receive.
 *
 * @module policies-and-hooks
 */
export {
  type Policy,
  type Hooks,
  type Hook,
  type TrashHook,
  type SaveContext,
  type LinkContext,
  type ResourceAction,
  type CollectionAction,
  type ActionAnswer,
} from '../../../../lib/definition/resource/behaviour-definitions.js'
export {
  type Context,
  type JobContext,
  type RecordContext,
  type Row,
  type JsonApiUser,
} from '../../../../lib/definition/context.js'
export { respond, type AnswerOptions, type Answer } from '../../../../lib/definition/answer.js'
export type { ErrorInit, JsonApiErrorOptions } from '../../../../lib/protocol/errors.js'
export type { ErrorHandlerOptions } from '../../../../lib/http/host-hooks.js'
