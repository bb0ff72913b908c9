import { anonymizeResources, rehearseAnonymize } from '../../write/actions/anonymizing.js'
import { banAccount, unbanAccount } from '../../write/actions/banning.js'
import { actOnMatches } from '../../write/actions/matching.js'
import { forceDeleteResources, previewDelete } from '../../write/actions/erasing.js'
import {
  restoreMeta,
  restoreResources,
  trashResources,
  type WriteOptions,
} from '../../write/actions/trashing.js'
import { refusal } from '../../access/authorize.js'
import { Call } from '../../access/call.js'
import type { Meta } from '../../protocol/documents.js'
import {
  checkIdentity,
  type IdentifierInput,
  malformed,
  parseLinkage,
  parseTopLevel,
  primaryData,
} from '../../protocol/request-document.js'
import { type Answer, respond } from '../../definition/answer.js'
import type { TableResource } from '../../model/model.js'
import { writtenAnswer } from '../documents.js'
import {
  documentRules,
  type ApiRequest,
  asksForDryRun,
  metaFlag,
  writeOptions,
} from '../api-request.js'
import { inTransaction } from '../render.js'
import { refuseStrayChanges } from './stray-changes.js'
import { checkOptionalIdentifier, parseInput, writeAndAnswer } from './writes.js'

export type ActionEndpoint = (request: ApiRequest, resource: TableResource) => Promise<Answer>

/** Resolves to the answer's meta. */
type Operation = (
  call: Call,
  resource: TableResource,
  targets: IdentifierInput[],
  options: WriteOptions,
) => Promise<Meta>

const trash: Operation = async (...args) => ({ counts: await trashResources(...args) })
const restore: Operation = async (...args) => restoreMeta(await restoreResources(...args))
const forceDelete: Operation = async (...args) => ({
  counts: await forceDeleteResources(...args),
})
const anonymize: Operation = async (...args) => ({ counts: await anonymizeResources(...args) })
const anonymizeDryRun: Operation = async (call, resource, [named], options) => ({
  ...(await rehearseAnonymize(call, resource, named as IdentifierInput, options)),
  dryRun: true,
})
const unban: Operation = async (call, accounts, [account], options) =>
  restoreMeta(await unbanAccount(call, accounts, account?.id ?? '', options))

function onOne(operation: Operation): ActionEndpoint {
  return (request, resource) => {
    const { id } = request
    checkOptionalIdentifier(request, resource)
    const options = writeOptions(request)
    return inTransaction(
      request,
      async (inner) => {
        await refuseStrayChanges(inner, resource, id, parseTopLevel(request.body).data)
        const meta = await operation(inner.call, resource, [{ type: resource.type, id }], options)
        return writtenAnswer(inner, resource, { id, meta })
      },
      resource,
    )
  }
}

type BulkRule = 'trash' | 'restore' | 'forceDelete'

/** An empty list has no row to ask the policy about. It is refused to whoever is plainly not meant to act. */
function authorizeEmpty(
  call: Call,
  { definition, type }: TableResource,
  names: readonly BulkRule[],
): void {
  const isGuest = call.api.options.auth !== undefined && !call.caller.user
  const rules = names.map((name) => definition.policy?.[name])
  if (!rules.some((rule) => (isGuest ? rule === true : Boolean(rule))))
    throw refusal(call, `${names[0] === 'restore' ? 'restore' : 'delete'} ${type}`)
}

function parseTargets(
  request: ApiRequest,
  resource: TableResource,
  rules: readonly BulkRule[],
): IdentifierInput[] {
  const targets = parseLinkage(primaryData(request.body), '/data', documentRules(request))
  if (!Array.isArray(targets))
    throw malformed('/data', 'data must be a list of resource identifiers.')
  for (const target of targets) checkIdentity(target, resource.type)
  if (targets.length === 0) authorizeEmpty(request.call, resource, rules)
  return targets
}

/** Whether the request means all that its filter matches. One that would mean both that and its `data` is refused. */
function asksForMatches({ call, body, query }: ApiRequest): boolean {
  if (!call.api.options.actionsByFilter) return false
  const { data, meta } = parseTopLevel(body)
  const asks = query.filters.size > 0 || meta.expectedCount != null || asksForDryRun(body)
  if (asks && data !== undefined)
    throw malformed(
      '/data',
      'A filter, expectedCount and dryRun are for all that matches. Leave data out, or those.',
    )
  return asks
}

function onMatches(request: ApiRequest, resource: TableResource, rule: BulkRule): Promise<Answer> {
  const { body, query } = request
  authorizeEmpty(request.call, resource, [rule])
  const dryRun = asksForDryRun(body)
  const expectedCount = (parseTopLevel(body).meta.expectedCount ?? undefined) as number | undefined
  const options = { ...writeOptions(request), expectedCount, dryRun }
  return inTransaction(request, async ({ call }) =>
    respond.meta({ ...(await actOnMatches(call, resource, rule, query, options)), dryRun }),
  )
}

function onMany(operation: Operation, rule: BulkRule): ActionEndpoint {
  return (request, resource) => {
    if (asksForMatches(request)) return onMatches(request, resource, rule)
    const targets = parseTargets(request, resource, [rule])
    const sent = primaryData(request.body) as unknown[]
    const options = writeOptions(request)
    return inTransaction(request, async (inner) => {
      for (const [index, { id, pointer }] of targets.entries())
        await refuseStrayChanges(inner, resource, id, sent[index], pointer)
      return respond.meta(await operation(inner.call, resource, targets, options))
    })
  }
}

export const trashOne = onOne(trash)
export const unbanOne = onOne(unban)
export const trashMany = onMany(trash, 'trash')
export const restoreMany = onMany(restore, 'restore')
export const forceDeleteMany = onMany(forceDelete, 'forceDelete')

export const anonymizeOne: ActionEndpoint = (request, resource) => {
  return onOne(metaFlag(request.body, 'dryRun') ? anonymizeDryRun : anonymize)(request, resource)
}

export const banOne: ActionEndpoint = (request, accounts) => {
  const { expiresAt } = parseTopLevel(request.body).meta
  return onOne(async (call, _accounts, _targets, options) => ({
    counts: await banAccount(call, accounts, request.id, { ...options, expiresAt }),
  }))(request, accounts)
}

export const restoreOne: ActionEndpoint = (request, resource) => {
  const { data } = parseTopLevel(request.body)
  if (data == null) return onOne(restore)(request, resource)
  const input = parseInput(resource, data, request.id, documentRules(request))
  const options = writeOptions(request)
  return writeAndAnswer(request, { kind: 'restore', resource, id: request.id, input, options })
}

export const forceDeleteOne: ActionEndpoint = (request, resource) => {
  checkOptionalIdentifier(request, resource)
  const options = writeOptions(request)
  return inTransaction(request, async ({ call, id }) => {
    await forceDeleteResources(call, resource, [{ type: resource.type, id }], options)
    return respond.noContent()
  })
}

export const previewOne: ActionEndpoint = async ({ call, id }, resource) =>
  respond.meta(await previewDelete(call, resource, [{ type: resource.type, id }]))

/** Cascades of several rows overlap, so their previews cannot be added up. */
export const previewMany: ActionEndpoint = async (request, resource) => {
  const { api, caller, em } = request.call
  const reading = new Call(api, caller, em, 'primary')
  const targets = parseTargets(request, resource, ['trash', 'forceDelete'])
  return respond.meta(await previewDelete(reading, resource, targets))
}

/** Each batch is a transaction of its own. */
export const purgeExpired: ActionEndpoint = async (request, resource) => {
  const { call, body } = request
  // It would be read as narrowing the purge, while every expired row went.
  if (parseTopLevel(body).data !== undefined)
    throw malformed(
      '/data',
      'A purge takes every expired row. To delete chosen ones, use force-delete.',
    )
  const dryRun = asksForDryRun(body)
  return respond.meta({
    ...(await call.context.operations.purge({
      resources: [resource.type],
      dryRun,
      reason: writeOptions(request).reason,
    })),
    dryRun,
  })
}
