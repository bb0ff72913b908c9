import type { Route } from '../endpoints/routes.js'
import type { Registration } from '../http/decorator.js'
import type { Api } from '../access/call.js'
import { MEDIA_TYPE } from '../protocol/headers/media-type.js'
import { builtInOutline, customOutline } from './action-outlines.js'
import { binOutline } from './bin-outlines.js'
import { undoOutline, withChangeHeader } from './change-outlines.js'
import { keepsUndo } from '../log/changes/change.js'
import { batchOutline } from './schemas/batch.js'
import { Components, freeName, type Json, pascalCase } from './components.js'
import { admitsGuests } from './credentials.js'
import { STRING } from './schemas/json-schema.js'
import type { Outline } from './outline.js'
import { conditionHeader, queryParameter } from './parameters/parameters.js'
import { relationshipOutline, resourceOutline } from './resource-outlines.js'
import { errorResponses, header } from './schemas/responses.js'
import { isSafeMethod } from '../protocol/headers/methods.js'

/** Operations by path and method. */
export type Paths = Record<string, Record<string, Json>>

export interface Description {
  paths: Paths
  components: Components['sections']
  tags: { name: string; description: string }[]
}

const PATH_PARAMETER = /:(\w+)(?:\([^/]*\))?/g

/** The name and description of the tag of each route that belongs to no resource. */
const OTHER_TAGS = {
  atomic: ['operations', 'The atomic operations extension.'],
  bin: ['bin', 'What is in the trash, across types.'],
  undo: ['changes', 'Taking back what a request did.'],
} as const

function tagOf(route: Route): readonly [name: string, description: string] {
  if (!route.resource) return OTHER_TAGS[route.kind]
  return [route.resource.type, `Resources of the type ${route.resource.type}.`]
}

export const templateOf = (api: Api, route: Route): string =>
  (api.prefix + route.path).replace(PATH_PARAMETER, '{$1}')

function outlineOf(components: Components, route: Route, routes: readonly Route[]): Outline {
  switch (route.kind) {
    case 'resource':
      return resourceOutline(components, route.resource, route.name)
    case 'relationship':
      return relationshipOutline(components, route.relationship, route.name)
    case 'built-in':
      return builtInOutline(components, route)
    case 'action':
      return customOutline(components, route)
    case 'atomic':
      return batchOutline(components, routes)
    case 'bin':
      return binOutline(components)
    case 'undo':
      return undoOutline(components)
  }
}

function errorStatuses({ options }: Api, { method, path }: Route): number[] {
  const [writes, namesOne] = [!isSafeMethod(method), path.includes(':id')]
  const applies = {
    400: true,
    401: options.auth,
    403: true,
    404: writes || namesOne,
    406: true,
    409: writes,
    412: writes,
    413: writes,
    415: writes,
    422: writes,
    500: true,
    503: true,
  }
  return Object.entries(applies)
    .filter(([, applying]) => applying)
    .map(([status]) => Number(status))
}

function operationOf(
  components: Components,
  route: Route,
  { summary, description, parameters = [], body, successes }: Outline,
): Json {
  const { api } = components
  const reads = route.method === 'GET'
  const inPath = [...(api.prefix + route.path).matchAll(PATH_PARAMETER)].map(([, name]) => ({
    name,
    in: 'path',
    required: true,
    schema: STRING,
  }))
  const condition = reads
    ? [conditionHeader(components, 'If-None-Match')]
    : route.resource && route.path.includes(':id') && !isSafeMethod(route.method)
      ? [conditionHeader(components, 'If-Match')]
      : []
  const revalidation = reads &&
    successes[200] && {
      200: {
        ...successes[200],
        headers: { ETag: header('For If-None-Match, and on one resource for If-Match.') },
      },
      304: { description: 'Not modified.' },
    }
  return {
    tags: [tagOf(route)[0]],
    summary,
    description,
    parameters: [
      ...inPath,
      ...parameters,
      ...(api.options.parameters ?? []).map((name) => queryParameter(name, STRING)),
      ...condition,
    ],
    requestBody: body && {
      required: body.required,
      content: { [body.mediaType ?? MEDIA_TYPE]: { schema: body.schema } },
    },
    responses: {
      ...(keepsUndo(api) && !isSafeMethod(route.method) ? withChangeHeader(successes) : successes),
      ...revalidation,
      ...errorResponses(components, errorStatuses(api, route)),
    },
  }
}

function defaultSchemes({ options: { auth } }: Api): Record<string, object> {
  if (!auth) return {}
  if (!auth.authenticate)
    return { BearerAuth: { type: 'http', scheme: 'bearer', bearerFormat: 'JWT' } }
  const [scheme = 'Bearer'] = auth.challenge?.split(' ') ?? []
  return { [`${pascalCase([scheme])}Auth`]: { type: 'http', scheme: scheme.toLowerCase() } }
}

export interface DescribeOptions {
  securitySchemes?: Record<string, object>
  compact?: boolean
}

/** The document that a description is to join. */
interface Host {
  paths?: Paths
  components?: Components['sections']
}

/** Spelled out, this many parameters make a description of nearly two megabytes. */
const MOST_SPELLED_OUT = 14_000

/** Stops as soon as it knows, since spelling out a large model takes many seconds. */
function isLarge({ api, routes }: Registration): boolean {
  const components = new Components(api, { isCompact: false })
  let parameters = 0
  return routes.some((route) => {
    parameters += outlineOf(components, route, routes).parameters?.length ?? 0
    return parameters > MOST_SPELLED_OUT
  })
}

/** Describes one registration, under names that are free in `host`. */
export function describe(
  registration: Registration,
  options: DescribeOptions,
  host: Host = {},
): Description {
  const { api, routes } = registration
  const { securitySchemes = defaultSchemes(api), compact = isLarge(registration) } = options
  const components = new Components(api, { isCompact: compact, taken: host.components })
  const signedIn = Object.keys(securitySchemes).map((name) => ({ [name]: [] }))
  if (signedIn.length > 0)
    components.sections.securitySchemes = securitySchemes as Record<string, Json>
  const ids = new Set(
    Object.values(host.paths ?? {}).flatMap((item) =>
      Object.values(item).map((operation) => operation.operationId),
    ),
  )
  const paths: Paths = {}
  for (const route of routes) {
    const outline = outlineOf(components, route, routes)
    const operationId = freeName(
      pascalCase(outline.id).replace(/^./, (first) => first.toLowerCase()),
      (id) => ids.has(id),
    )
    ids.add(operationId)
    const item = (paths[templateOf(api, route)] ??= {})
    item[route.method.toLowerCase()] = {
      operationId,
      ...operationOf(components, route, outline),
      // An empty requirement makes credentials optional.
      ...(signedIn.length > 0 && {
        security: admitsGuests(route, routes) ? [...signedIn, {}] : signedIn,
      }),
    }
  }
  const tags = new Map(routes.map(tagOf))
  // The copy drops undefined members, and shares no object between two places.
  return JSON.parse(
    JSON.stringify({
      paths,
      components: components.sections,
      tags: [...tags].map(([name, description]) => ({ name, description })),
    }),
  ) as Description
}
