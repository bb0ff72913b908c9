import type { Api } from '../access/call.js'
import type { Family } from '../protocol/query-string.js'
import type { BuiltInAction, StandardEndpoint } from '../definition/resource/definition.js'
import { DefinitionError } from '../definition/definition-error.js'
import {
  BUILT_IN_ACTIONS,
  namesIn,
  offers,
  offersRelationship,
  STANDARD_ENDPOINTS,
} from '../model/operations.js'
import type { Handler } from '../definition/resource/callbacks.js'
import type { RelationshipEndpoint } from '../definition/resource/relationships.js'
import type { Relationship, Resource, TableResource } from '../model/model.js'
import { runBatch } from './writes/atomic.js'
import { type Action, customAction } from './custom-action.js'
import type { Endpoint } from './api-request.js'
import { listBin } from './reads/bin.js'
import { exportCascade } from './reads/export.js'
import { list } from './reads/list.js'
import { checkingPreconditions, refusingPreconditions } from './preconditions.js'
import { showLinkage, showRelated } from './reads/related.js'
import { inTransaction } from './render.js'
import { show } from './reads/show.js'
import * as actions from './writes/trash-actions.js'
import { undo } from './writes/undo.js'
import { keepsUndo } from '../log/changes/change.js'
import { create, relate, remove, update } from './writes/writes.js'
import { isSafeMethod } from '../protocol/headers/methods.js'
import { checkAction } from './check-action.js'
import { refuseExactNumbers } from '../protocol/exact-numbers.js'

export type Method = NonNullable<Action['method']>

/** What a route is, for whoever describes the API. */
export type Purpose =
  | { kind: 'resource'; name: StandardEndpoint; resource: Resource }
  | {
      kind: 'relationship'
      name: RelationshipEndpoint
      resource: Resource
      relationship: Relationship
    }
  | { kind: 'built-in'; name: BuiltInAction; resource: Resource; on: Action['on'] }
  | { kind: 'action'; name: string; resource: Resource; on: Action['on']; action: Action }
  | { kind: 'atomic'; name: 'operations'; resource?: undefined }
  | { kind: 'bin'; name: 'bin'; resource?: undefined }
  | { kind: 'undo'; name: 'undo'; resource?: undefined }

export type Route = Purpose & {
  method: Method
  /** Below the prefix, with `:id` for the id. */
  path: string
  /** The query parameter families that it takes. */
  families: readonly Family[]
  endpoint: Endpoint
}

const DOCUMENT: Family[] = ['include', 'fields', 'withCount', 'withTrashedCount', 'withActions']
export const ALL_FAMILIES: Family[] = [...DOCUMENT, 'filter', 'sort', 'page']

/** The function behind an operation's route, and the query parameter families that it takes. */
type Implementation<Run> = [run: Run, families: Family[]]

const STANDARD: Record<StandardEndpoint, Implementation<typeof list>> = {
  list: [list, ALL_FAMILIES],
  create: [create, DOCUMENT],
  show: [show, [...DOCUMENT, 'filter']],
  update: [update, DOCUMENT],
  delete: [remove, []],
}

const BUILT_IN: Record<
  Action['on'],
  Partial<Record<BuiltInAction, Implementation<actions.ActionEndpoint>>>
> = {
  resource: {
    trash: [actions.trashOne, DOCUMENT],
    restore: [actions.restoreOne, DOCUMENT],
    'force-delete': [actions.forceDeleteOne, []],
    'preview-delete': [actions.previewOne, []],
    export: [exportCascade, ['fields', 'page']],
    ban: [actions.banOne, DOCUMENT],
    unban: [actions.unbanOne, DOCUMENT],
    anonymize: [actions.anonymizeOne, DOCUMENT],
  },
  collection: {
    trash: [actions.trashMany, []],
    restore: [actions.restoreMany, []],
    'force-delete': [actions.forceDeleteMany, []],
    'preview-delete': [actions.previewMany, []],
    purge: [actions.purgeExpired, []],
  },
}

function replaceable(
  resource: Resource,
  handler: Handler | undefined,
  method: Method,
  standard: Endpoint,
): Endpoint {
  if (!handler) return standard
  const run: Endpoint = async (request) => {
    refuseExactNumbers(request.body)
    return handler(
      { ...request.call.context, id: request.id || undefined, body: request.body },
      async () => standard(request),
    )
  }
  if (method === 'GET') return run
  const checked = checkingPreconditions(resource, method === 'DELETE' ? 'any' : 'writable', run)
  return (request) => inTransaction(request, checked)
}

function standardRoutes(resource: Resource): Route[] {
  const offered = namesIn(STANDARD_ENDPOINTS).filter((name) => offers(resource, name))
  return offered.map((name) => {
    const { onOne, onMany } = STANDARD_ENDPOINTS[name]
    const method = (onOne ?? onMany) as Method
    const [run, families] = STANDARD[name]
    const handler = resource.definition.handlers?.[name]
    return {
      kind: 'resource',
      name,
      resource,
      method,
      path: onOne ? `/${resource.path}/:id` : `/${resource.path}`,
      families,
      endpoint: replaceable(resource, handler, method, (request) => run(request, resource)),
    }
  })
}

function relationshipRoutes(relationship: Relationship): Route[] {
  const { source: resource, many, path, definition } = relationship
  const listing: Family[] = many ? ['filter', 'sort', 'page'] : ['filter']
  const routes: [RelationshipEndpoint, Method, Family[], Endpoint][] = [
    ['related', 'GET', [...DOCUMENT, ...listing], (request) => showRelated(request, relationship)],
    [
      'show',
      'GET',
      ['include', 'fields', ...listing],
      (request) => showLinkage(request, relationship),
    ],
    ['replace', 'PATCH', [], (request) => relate(request, relationship, 'replace')],
    ['attach', 'POST', [], (request) => relate(request, relationship, 'attach')],
    ['detach', 'DELETE', [], (request) => relate(request, relationship, 'detach')],
  ]
  return routes
    .filter(([name]) => offersRelationship(relationship, name))
    .map(([name, method, families, run]) => ({
      kind: 'relationship',
      name,
      resource,
      relationship,
      method,
      families,
      path: `/${resource.path}/:id/${name === 'related' ? '' : 'relationships/'}${path}`,
      endpoint: replaceable(resource, definition.handlers?.[name], method, run),
    }))
}

function actionPath(
  api: Api,
  { path }: Pick<Resource, 'path'>,
  on: Action['on'],
  name: string,
): string {
  const { actionPrefix = '-actions' } = api.options
  const segments = [path, on === 'resource' && ':id', actionPrefix, name]
  return `/${segments.filter(Boolean).join('/')}`
}

/** Several resources may share the accounts' entity. Beside the users, only those that say so get the routes of bans. */
function wantsBanRoutes(api: Api, resource: Resource): boolean {
  const { policy } = resource.definition
  return resource === api.users || (policy?.ban ?? policy?.unban) !== undefined
}

const BY_FILTER: BuiltInAction[] = ['trash', 'restore', 'force-delete']

function builtInRoutes(api: Api, resource: Resource, on: Action['on']): Route[] {
  const routes: Route[] = []
  for (const name of namesIn(BUILT_IN_ACTIONS)) {
    const method = BUILT_IN_ACTIONS[name][on === 'resource' ? 'onOne' : 'onMany']
    const implementation = BUILT_IN[on][name]
    const isReplaced = resource.definition.actions?.[name]?.on === on
    if (!method || !implementation || isReplaced || !offers(resource, name)) continue
    if ((name === 'ban' || name === 'unban') && !wantsBanRoutes(api, resource)) continue
    const [run, own] = implementation
    const takesFilter =
      api.options.actionsByFilter && on === 'collection' && BY_FILTER.includes(name)
    const families: Family[] = takesFilter ? ['filter'] : own
    routes.push({
      kind: 'built-in',
      name,
      resource,
      on,
      method,
      path: actionPath(api, resource, on, name),
      families,
      endpoint: (request) => run(request, resource as TableResource),
    })
  }
  return routes
}

function customRoutes(api: Api, resource: Resource): Route[] {
  const custom = (resource.definition.actions ?? {}) as Record<string, Action>
  return Object.entries(custom).map(([name, action]) => {
    checkAction(api, resource, name, action)
    const { on, method = 'POST' } = action
    return {
      kind: 'action',
      name,
      resource,
      on,
      action,
      method,
      path: actionPath(api, resource, on, name),
      families: ALL_FAMILIES,
      endpoint: customAction(resource, name, action),
    }
  })
}

function describe(route: Route): string {
  if (route.kind === 'atomic') return 'the atomic operations endpoint'
  if (route.kind === 'bin') return 'the bin'
  if (route.kind === 'undo') return 'the undo of a change'
  const what =
    route.kind === 'relationship'
      ? `relationship "${route.relationship.key}" of `
      : route.kind === 'resource'
        ? ''
        : `action "${route.name}" of `
  return `${what}resource "${route.resource.type}"`
}

/** Every route of the API. Two things may not share a URL, whatever their methods. */
export function routeTable(api: Api): Route[] {
  const routes = [...api.registry.resources.values()].flatMap((resource) => [
    ...standardRoutes(resource),
    ...[...resource.relationships.values()].flatMap(relationshipRoutes),
    ...builtInRoutes(api, resource, 'resource'),
    ...builtInRoutes(api, resource, 'collection'),
    ...customRoutes(api, resource),
  ])
  for (const route of routes)
    if (!isSafeMethod(route.method) && !route.path.includes('/:id'))
      route.endpoint = refusingPreconditions(
        route.endpoint,
        route.kind === 'resource' ? 'create' : 'action',
      )
  if (api.options.atomic)
    routes.push({
      kind: 'atomic',
      name: 'operations',
      method: 'POST',
      path: '/operations',
      families: ['fields'],
      endpoint: refusingPreconditions(runBatch, 'batch'),
    })
  if (api.options.bin)
    routes.push({
      kind: 'bin',
      name: 'bin',
      method: 'GET',
      path: '/bin',
      families: ['fields', 'filter', 'page', 'withActions'],
      endpoint: listBin,
    })
  if (keepsUndo(api))
    routes.push({
      kind: 'undo',
      name: 'undo',
      method: 'POST',
      path: actionPath(api, { path: 'changes' }, 'resource', 'undo'),
      families: [],
      endpoint: refusingPreconditions(undo, 'action'),
    })
  const owners = new Map<string, string>()
  for (const route of routes) {
    const [owner, other] = [describe(route), owners.get(route.path)]
    if (other && other !== owner)
      throw new DefinitionError(
        `The URL ${route.path}`,
        `${other} and ${owner} both want it. Rename one, or give it another path.`,
      )
    owners.set(route.path, owner)
  }
  return routes
}
