import { deleteResource } from '../../write/delete.js'
import { linkInput, type LinkMode } from '../../write/changes/input.js'
import { writeResource } from '../../write/write.js'
import { type Outcome, relationshipWrite } from '../../write/write-types.js'
import type { Call } from '../../access/call.js'
import { failure, quoted } from '../../protocol/errors.js'
import {
  type DocumentRules,
  expectObject,
  type JsonObject,
  malformed,
  parseIdentifier,
  parseLinkage,
  primaryData,
} from '../../protocol/request-document.js'
import { batchObstacle, offers, offersRelationship } from '../../model/operations.js'
import type { Resource } from '../../model/model.js'
import { type ApiRequest, writeOptions } from '../api-request.js'
import { parseInput } from './writes.js'

/** One checked operation of a batch. */
export interface Step {
  resource: Resource
  /** The local id that it gives to what it creates. */
  lid?: string
  /** Whether its result carries the resource. */
  showsResource: boolean
  run(call: Call): Promise<Outcome>
}

interface Target {
  resource: Resource
  id?: string
  relationship?: string
  pointer: string
}

const OPS = {
  add: ['create', 'attach'],
  update: ['update', 'replace'],
  remove: ['delete', 'detach'],
} as const

function resourceOfType({ call }: ApiRequest, type: unknown, pointer: string): Resource {
  if (typeof type !== 'string')
    throw malformed(type === undefined ? pointer : `${pointer}/type`, 'type must be a string.')
  const resource = call.api.registry.resources.get(type)
  if (!resource)
    throw failure('resource-not-found', `There is no resource type ${quoted(type)}.`, {
      pointer: `${pointer}/type`,
    })
  return resource
}

function targetByHref({ call, base }: ApiRequest, href: unknown): Target {
  if (typeof href !== 'string' || !URL.canParse(href, `${base}/`))
    throw malformed('/href', 'href must be a URI reference.')
  const prefix = new URL(`${base}/`).pathname
  const { pathname } = new URL(href, `${base}/`)
  const [, path, id, segment] =
    /^\/?([^/]+)(?:\/((?:[^/%]|%[0-9a-f]{2})+)(?:\/relationships\/([^/]+))?)?$/i.exec(
      pathname.startsWith(prefix) ? pathname.slice(prefix.length) : pathname,
    ) ?? []
  const resource = [...call.api.registry.resources.values()].find((each) => each.path === path)
  if (!resource)
    throw failure(
      'route-not-found',
      `${quoted(href)} is not the URL of a collection, resource or relationship of this API.`,
      { pointer: '/href' },
    )
  const relationship =
    [...resource.relationships.values()].find((each) => each.path === segment)?.name ?? segment
  return {
    resource,
    id:
      id &&
      (new URLSearchParams(`id=${id.replace(/[+&]/g, encodeURIComponent)}`).get('id') as string),
    relationship,
    pointer: '/href',
  }
}

function targetOf(request: ApiRequest, operation: JsonObject, rules: DocumentRules): Target {
  if (operation.ref !== undefined && operation.href !== undefined)
    throw malformed('', 'An operation cannot have both ref and href.')
  if (operation.href !== undefined) return targetByHref(request, operation.href)
  if (operation.ref === undefined) {
    if (operation.op === 'remove') throw malformed('', 'A remove needs a ref or an href.')
    const data = expectObject(primaryData(operation), '/data', 'data')
    return {
      resource: resourceOfType(request, data.type, '/data'),
      id: operation.op === 'add' ? undefined : parseIdentifier(data, '/data', rules).id,
      pointer: '/data',
    }
  }
  const ref = expectObject(operation.ref, '/ref', 'ref')
  if (ref.relationship !== undefined && typeof ref.relationship !== 'string')
    throw malformed('/ref/relationship', 'relationship must be a string.')
  return {
    resource: resourceOfType(request, ref.type, '/ref'),
    id: parseIdentifier(ref, '/ref', rules).id,
    relationship: ref.relationship,
    pointer: '/ref',
  }
}

function checkAllowed({ resource, pointer }: Target, offered: boolean, replaced: unknown): void {
  const { type } = resource
  if (!offered) throw failure('forbidden', `${type} does not offer this operation.`, { pointer })
  const obstacle = batchObstacle(resource, replaced)
  if (obstacle)
    throw failure(
      'not-transactional',
      `This operation on ${type} cannot be part of a batch, because ${obstacle}. Send it to its own URL.`,
      { pointer },
    )
}

function relationshipStep(
  target: Target & { id: string },
  name: string,
  mode: LinkMode,
  operation: JsonObject,
  rules: DocumentRules,
): Step {
  const { resource, id, pointer } = target
  const relationship = resource.relationships.get(name)
  if (!relationship)
    throw failure('unknown-field', `${resource.type} has no relationship ${quoted(name)}.`, {
      pointer: pointer === '/ref' ? '/ref/relationship' : pointer,
    })
  if (!relationship.many && mode !== 'replace')
    throw malformed('/op', `${name} is a to-one relationship: op must be "update".`)
  checkAllowed(
    target,
    offersRelationship(relationship, mode),
    relationship.definition.handlers?.[mode],
  )
  const link = linkInput(
    relationship,
    mode,
    parseLinkage(primaryData(operation), '/data', rules),
    '',
  )
  return {
    resource,
    showsResource: false,
    run: (call) => writeResource(call, relationshipWrite(id, link)),
  }
}

/** Its errors point into the operation. */
export function parseStep(request: ApiRequest, value: unknown, rules: DocumentRules): Step {
  const operation = expectObject(value, '', 'An operation')
  const { op } = operation
  if (op !== 'add' && op !== 'update' && op !== 'remove')
    throw malformed(op === undefined ? '' : '/op', 'op must be "add", "update" or "remove".')
  const [endpoint, mode] = OPS[op]
  const target = targetOf(request, operation, rules)
  const { resource, id, relationship } = target
  if (id !== undefined && relationship !== undefined)
    return relationshipStep({ ...target, id }, relationship, mode, operation, rules)
  if ((id === undefined) !== (op === 'add'))
    throw malformed(
      target.pointer,
      op === 'add'
        ? 'An add targets a collection or a relationship.'
        : `An operation "${op}" needs a resource as its target.`,
    )
  checkAllowed(target, offers(resource, endpoint), resource.definition.handlers?.[endpoint])

  const options = writeOptions({ body: operation, preconditions: undefined })
  if (id !== undefined && op === 'remove')
    return {
      resource,
      showsResource: false,
      run: async (call) => ({ answer: await deleteResource(call, resource, id, options) }),
    }
  const input = parseInput(resource, primaryData(operation), id, rules)
  if (id !== undefined)
    return {
      resource,
      showsResource: true,
      run: (call) => writeResource(call, { kind: 'update', resource, id, input, options }),
    }
  return {
    resource,
    lid: (operation.data as { lid?: string }).lid,
    showsResource: true,
    run: (call) => writeResource(call, { kind: 'create', resource, input, options }),
  }
}
