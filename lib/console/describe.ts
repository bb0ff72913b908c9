// What the browser needs to know of the API. It holds names and URLs, never data, and grants nothing:
// leaving out what the caller's policies refuse only spares them controls that would fail.
import type { Route } from '../endpoints/routes.js'
import type { Call } from '../access/call.js'
import { fieldAccess, mayViewTrash } from '../access/visibility.js'
import { clearsOnErasure } from '../erase/log-clearing.js'
import { groupNames } from '../read/parse/filters.js'
import type { Resource } from '../model/model.js'
import { OPERATIONS, ruleOf } from '../model/operations.js'
import { AUDIT_PROPERTIES } from '../log/audit-entity.js'
import type { ActionName, Description, ResourceDescription } from './browser/description.js'
import { describeAttribute, describeFields } from './describe-fields.js'
import { describeForm } from './describe-form.js'
import { attributeOf, isOpenTo, mayList, unlessRefused } from './desk/desk.js'
import { seesBansOf } from './desk/bans.js'
import { searchNames, titleAttribute } from './naming.js'
import type { ConsoleOptions } from './options.js'

/** The console uses the bulk form of what has one. */
const USED_BY_CONSOLE: ReadonlySet<string> = new Set<ActionName>([
  'trash',
  'restore',
  'restore-one',
  'force-delete',
  'preview-delete',
  'ban',
  'unban',
  'update',
  'export',
  'anonymize',
])

const isUsedByConsole = (name: string): name is ActionName => USED_BY_CONSOLE.has(name)

/** Of an action with two routes, the one for the collection has the plain name. */
function actionOf(route: Extract<Route, { kind: 'resource' | 'built-in' }>): string {
  const isSecond =
    route.kind === 'built-in' && route.on === 'resource' && OPERATIONS[route.name].onMany
  return isSecond ? `${route.name}-one` : route.name
}

/** A policy that looks at the row can only be judged by the API, when the action is tried. */
function describeActions(
  resource: Resource,
  routes: readonly Route[],
  seesTrash: boolean,
): ResourceDescription['actions'] {
  const actions: ResourceDescription['actions'] = {}
  for (const route of routes) {
    if (route.kind !== 'resource' && route.kind !== 'built-in') continue
    const name = actionOf(route)
    const lacksTrash = OPERATIONS[route.name].alsoNeeds.includes('viewTrash') && !seesTrash
    if (isUsedByConsole(name) && ruleOf(resource, route.name) && !lacksTrash)
      actions[name] = route.path
  }
  return actions
}

function nameOf(resource: Resource, property: string | undefined): string | undefined {
  return attributeOf(resource, property)?.name
}

async function describeToMany(
  call: Call,
  routes: readonly Route[],
): Promise<ResourceDescription['toMany']> {
  const described: ResourceDescription['toMany'] = []
  for (const route of routes) {
    if (route.kind !== 'relationship' || route.name !== 'related') continue
    const { name, many, branches } = route.relationship
    if (many && (await fieldAccess(call, route.relationship)))
      described.push({ name, types: branches.map(({ target }) => target.type), path: route.path })
  }
  return described
}

async function describeSearch(
  call: Call,
  resource: Resource,
  options: ConsoleOptions,
): Promise<Pick<ResourceDescription, 'search' | 'searchGroups'>> {
  const { filterDepth, items } = call.api.limits
  const searchGroups = filterDepth > 0 && items > 1 && groupNames(resource).includes('or')
  const names = await searchNames(call, resource, options)
  // One of the filter values is for the id.
  return { search: names.slice(0, searchGroups ? items - 1 : 1), searchGroups }
}

async function describeResource(
  call: Call,
  resource: Resource,
  routes: readonly Route[],
  options: ConsoleOptions,
): Promise<ResourceDescription | undefined> {
  const { api } = call
  const { type, table, softDelete, definition, page } = resource
  const list = routes.find((route) => route.kind === 'resource' && route.name === 'list')
  if (!list || !(await mayList(call, resource))) return undefined
  const seesTrash = softDelete !== undefined && (await mayViewTrash(call, resource))
  const ban = table?.ban
  const isAudit = table !== undefined && table.meta === api.audit?.meta
  const actions = describeActions(resource, routes, seesTrash)
  const mayChange = definition.policy?.update && (actions.update ?? actions['restore-one'])
  return {
    type,
    path: list.path,
    id: await describeAttribute(call, resource.id),
    title: (await titleAttribute(call, resource, options))?.name,
    fields: await describeFields(call, resource, options),
    ...(await describeSearch(call, resource, options)),
    form: mayChange ? await describeForm(call, resource) : [],
    toMany: await describeToMany(call, routes),
    inBin: (seesTrash && (await isOpenTo(call, resource))) || (await seesBansOf(call, resource)),
    defaultSort: resource.defaultSort[0],
    batchSize: Math.max(1, Math.min(page.size, api.limits.items, 50)),
    trash: softDelete && {
      visible: seesTrash,
      twoStep: softDelete.twoStep === true,
      field: softDelete.attribute?.name,
      ...(definition.policy?.viewTrashDetails !== undefined && { hidesDetails: true }),
    },
    ban: ban && {
      at: nameOf(resource, ban.at.property),
      reason: nameOf(resource, ban.reason.property),
      ...(ban.expiresAt && { timed: true, expiresAt: nameOf(resource, ban.expiresAt.property) }),
    },
    audit: isAudit
      ? Object.fromEntries(
          [...AUDIT_PROPERTIES, 'changes', 'changeId'].map((property) => [
            property,
            nameOf(resource, property),
          ]),
        )
      : undefined,
    actions,
  }
}

export async function describe(
  call: Call,
  routes: readonly Route[],
  options: ConsoleOptions = {},
): Promise<Description> {
  const { api, caller } = call
  const signedIn = caller.user !== null
  const needsSignIn = api.options.auth !== undefined && !signedIn
  const resources: ResourceDescription[] = []
  for (const resource of needsSignIn ? [] : api.registry.resources.values()) {
    const described = await describeResource(
      call,
      resource,
      routes.filter((route) => route.resource === resource),
      options,
    ).catch(unlessRefused)
    if (described) resources.push(described)
  }
  return {
    needsSignIn,
    userId: caller.userId,
    usersType: api.users?.type,
    undoPath: routes.find(({ kind }) => kind === 'undo')?.path,
    ...(!needsSignIn && clearsOnErasure(call) && { erasureClearsLog: true }),
    trashFilters: api.trashFilters,
    resources,
  }
}
