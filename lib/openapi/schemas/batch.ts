import { batchObstacle } from '../../model/operations.js'
import type { Route } from '../../endpoints/routes.js'
import { ATOMIC_EXTENSION, mediaType } from '../../protocol/headers/media-type.js'
import type { JsonSchema } from '../../model/values/value-type.js'
import type { Components } from '../components.js'
import { anyOf, arrayOf, exactly, object, STRING, whole } from './json-schema.js'
import type { Outline } from '../outline.js'
import { fieldsParameters } from '../parameters/parameters.js'
import {
  identifierInput,
  linkageInput,
  REASON_META,
  resourceInput,
  RESTORE_META,
} from './requests.js'
import { anyResource, metaWith } from './resources.js'
import { NO_CONTENT, response, topLevel } from './responses.js'

const OPS: Record<string, string> = {
  create: 'add',
  attach: 'add',
  update: 'update',
  replace: 'update',
  delete: 'remove',
  detach: 'remove',
}

/** The forms in which a batch does what the route does; none when it cannot. */
function formsOf(components: Components, route: Route): JsonSchema[] {
  if ((route.kind !== 'resource' && route.kind !== 'relationship') || !OPS[route.name]) return []
  const { resource } = route
  const op = exactly(OPS[route.name] as string)
  if (
    batchObstacle(
      resource,
      route.kind === 'resource'
        ? resource.definition.handlers?.[route.name]
        : route.relationship.definition.handlers?.[route.name],
    )
  )
    return []
  if (route.kind === 'relationship') {
    const data = linkageInput(components, route.relationship, true)
    const ref = object(
      {
        type: exactly(resource.type),
        id: STRING,
        lid: STRING,
        relationship: exactly(route.relationship.name),
      },
      ['type', 'relationship'],
    )
    return [whole({ op, ref, data }), whole({ op, href: STRING, data })]
  }
  if (route.name === 'create')
    return [
      object(
        {
          op,
          href: STRING,
          data: resourceInput(components, resource, 'create', true),
          meta: REASON_META,
        },
        ['op', 'data'],
      ),
    ]
  const ref = identifierInput(components, resource, true)
  if (route.name === 'update')
    return [
      object(
        {
          op,
          ref,
          href: STRING,
          data: resourceInput(components, resource, 'update', true),
          meta: RESTORE_META,
        },
        ['op', 'data'],
      ),
    ]
  return [
    object({ op, ref, meta: REASON_META }, ['op', 'ref']),
    object({ op, href: STRING, meta: REASON_META }, ['op', 'href']),
  ]
}

export function batchOutline(components: Components, routes: readonly Route[]): Outline {
  const { limits, registry } = components.api
  const type = mediaType({ ext: ATOMIC_EXTENSION })
  const forms = new Map(
    routes
      .flatMap((route) => formsOf(components, route))
      .map((form) => [JSON.stringify(form), form]),
  )
  const operation = components.schema(['AtomicOperation'], () => anyOf([...forms.values()]))
  const results = topLevel(
    components,
    { 'atomic:results': arrayOf(object({ data: anyResource(components), meta: metaWith() })) },
    ['atomic:results'],
  )
  return {
    id: ['run', 'operations'],
    summary: 'Run several writes in one transaction',
    parameters: fieldsParameters(components, registry.resources.values()),
    body: {
      schema: whole({
        'atomic:operations': arrayOf(operation, { minItems: 1, maxItems: limits.items }),
      }),
      required: true,
      mediaType: type,
    },
    successes: {
      200: response('One result for each operation, in order.', results, undefined, type),
      204: NO_CONTENT,
    },
  }
}
