import { authorize } from '../access/authorize.js'
import { asClientError } from '../write/constraint-errors.js'
import { loadEntities } from '../read/run/entities.js'
import { throwAny } from '../protocol/errors.js'
import { requireResource } from '../read/run/look-ups.js'
import { type Lock, NO_RELATED } from '../model/query.js'
import { lockIfAllowed } from '../write/locking.js'
import { checkPrecondition } from '../read/render/version.js'
import { Answer, respond } from '../definition/answer.js'
import type { CollectionAction, ResourceAction } from '../definition/resource/actions.js'
import { checkKeys, DefinitionError } from '../definition/definition-error.js'
import { type AnyRecord, hasTable, type LoadedResource, type Resource } from '../model/model.js'
import { declaredValidator, valueErrors } from '../model/values/validation.js'
import { writtenAnswer } from './documents.js'
import type { Endpoint, ApiRequest } from './api-request.js'
import { inTransaction } from './render.js'
import { withHistory } from '../log/history/recording.js'
import { isSafeMethod } from '../protocol/headers/methods.js'
import { refuseExactNumbers } from '../protocol/exact-numbers.js'

export type Action = ResourceAction<AnyRecord> | CollectionAction

interface Running {
  request: ApiRequest
  resource: Resource
  deed: string
  writes: boolean
  checkBody(): void
}

async function onCollection(
  { request: { call, body }, deed, checkBody }: Running,
  action: CollectionAction,
): Promise<Answer> {
  await authorize(call, action.policy, {}, deed)
  checkBody()
  const answer = await action.handler({ ...call.context, body })
  return answer instanceof Answer ? answer : respond.noContent()
}

async function onResource(
  { request, resource, deed, writes, checkBody }: Running,
  action: ResourceAction<AnyRecord>,
): Promise<Answer> {
  const { call, body } = request
  const trashed = action.withTrashed ? 'with' : 'without'
  const find = (lock?: Lock): Promise<LoadedResource> =>
    requireResource(call, resource, request.id, { trashed, related: NO_RELATED, lock })
  const decide = ({ record }: LoadedResource): Promise<void> =>
    authorize(call, action.policy, { record }, deed)
  const item = writes
    ? await lockIfAllowed(call, { lock: 'no key update', find, decide, rules: [action.policy] })
    : await find()
  if (!writes) await decide(item)
  const { id, record } = item
  if (writes) await checkPrecondition(call, item, request.preconditions)
  checkBody()
  const entity =
    (hasTable(resource) ? (await loadEntities(call, resource, [id])).get(id) : undefined) ?? record
  const run = async (): Promise<{ id: string; answer: unknown }> => {
    const answer = await action.handler({ ...call.context, record, entity, body })
    if (writes) await call.em.flush()
    return { id, answer }
  }
  const { answer } = await (writes ? withHistory(call, { resource, id }, run) : run())
  return answer instanceof Answer ? answer : writtenAnswer(request, resource, { id })
}

export function checkAnswer(
  place: string,
  { answer }: Action,
  resources: ReadonlyMap<string, Resource>,
): void {
  if (answer === undefined) return
  const refuse = (fault: string): never => {
    throw new DefinitionError(place, fault)
  }
  checkKeys(place, answer, ['type', 'many', 'nullable', 'meta', 'status'])
  const { type = [], many, nullable, meta, status = 200 } = answer
  const types = [type].flat()
  for (const each of types)
    if (!resources.has(each))
      refuse(`there is no resource "${each}". Use one of: ${[...resources.keys()].join(', ')}.`)
  if (types.length === 0 && (many || nullable))
    refuse('many and nullable describe data. Add a type.')
  if (!Number.isInteger(status) || status < 200 || status > 299)
    refuse('status must be from 200 to 299.')
  if (status === 204 && (types.length > 0 || meta)) refuse('a 204 has no document. Remove status.')
  if (meta) declaredValidator(meta, place, 'its meta schema')
}

export function customAction(resource: Resource, name: string, action: Action): Endpoint {
  const place = `Resource "${resource.type}", action "${name}"`
  const validate = action.body
    ? declaredValidator(action.body, place, 'its body schema')
    : undefined
  const writes = !isSafeMethod(action.method)
  const run: Endpoint = async (request) => {
    refuseExactNumbers(request.body)
    const checkBody = (): void => throwAny(valueErrors(validate?.(request.body ?? {}) ?? [], ''))
    const running = {
      request: validate ? { ...request, body: request.body ?? {} } : request,
      resource,
      deed: `run ${name} on ${resource.type}`,
      writes,
      checkBody,
    }
    try {
      const answer = await (action.on === 'resource'
        ? onResource(running, action)
        : onCollection(running, action))
      if (writes) await request.call.em.flush()
      return answer
    } catch (error) {
      throw writes ? asClientError(request.call, resource, error) : error
    }
  }
  return writes ? (request) => inTransaction(request, run) : run
}
