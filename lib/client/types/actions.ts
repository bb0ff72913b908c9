// Custom actions. `Action` is the outline of one.
import type { Id } from '../request-documents.js'
import type { FlatData } from '../resolve.js'
import type { Precondition } from '../transport.js'
import type { At, Sendable } from './api.js'

/** The client has no definitions at run time, so a call repeats a method that is not the default. */
type Method<Action> = Action extends { method: infer Verb }
  ? 'POST' extends Verb
    ? { method?: Verb }
    : { method: Verb }
  : { method?: 'POST' }

type Body<Action> = Action extends { body: infer Document }
  ? object extends Document
    ? { body?: Sendable<Document> }
    : { body: Sendable<Document> }
  : { body?: Action extends { method: 'GET' | 'OPTIONS' } ? never : object }

type Subject<Action> = Action extends { on: 'resource' }
  ? { id: Id } & Precondition
  : { id?: never }

export type ActionInput<Action> = Subject<Action> & Method<Action> & Body<Action>

/** The types of the resources in the answer: `string` when the action does not say. */
export type AnswerType<T, Action> = Action extends { answer: infer Answer }
  ? Answer extends { type: infer Type }
    ? Type extends readonly (infer Each)[]
      ? Each
      : Type
    : never
  : Action extends { handler: 'silent' }
    ? Action extends { on: 'resource' }
      ? T
      : never
    : string

export type AnswerData<T, Action, Resource> = [AnswerType<T, Action>] extends [never]
  ? undefined
  : Action extends { answer: infer Answer }
    ? true extends At<Answer, 'many'>
      ? Resource[]
      : Resource | (true extends At<Answer, 'nullable'> ? null : never)
    : Action extends { handler: 'silent' }
      ? Resource
      : FlatData

export type AnswerMeta<Action> = At<At<Action, 'answer'>, 'meta', unknown>
