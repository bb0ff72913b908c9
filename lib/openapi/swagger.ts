// Writes the API into the host's own @fastify/swagger document. That plugin would describe a route from its
// Fastify schema, which Fastify would then enforce; the routes have none, because the API validates for itself.
import type { Registration } from '../http/decorator.js'
import { MEDIA_TYPE } from '../protocol/headers/media-type.js'
import type { Section } from './components.js'
import { describe, type DescribeOptions, type Description, type Paths } from './describe.js'
import { asOpenApi30 } from './openapi-3-0.js'

interface HostDocument extends Partial<Description> {
  openapi?: string
  basePath?: string
  servers?: { url: string; variables?: Record<string, { default: string }> }[]
  paths: Paths
}

/** What @fastify/swagger passes to a route's `swaggerTransform`. */
export interface SwaggerInput {
  openapiObject?: HostDocument
  swaggerObject?: HostDocument
}

/** The path as the host has it, which is without its server's base path unless it chose otherwise. */
function hostPath({ paths, servers = [], basePath }: HostDocument, path: string): string {
  if (paths[path]) return path
  const urls = servers.map(({ url, variables }) =>
    url.replace(/\{(.+?)\}/g, (_, name: string) => variables?.[name]?.default ?? ''),
  )
  const base = [basePath ?? '', ...urls]
    .map((url) => url.replace(/^\w+:\/\/[^/]*/, '').replace(/\/$/, ''))
    .find((each) => each && path.startsWith(`${each}/`))
  return path.slice(base?.length)
}

function addTags(host: HostDocument, { tags }: Description): void {
  host.tags = [
    ...(host.tags ?? []),
    ...tags.filter(({ name }) => !host.tags?.some((tag) => tag.name === name)),
  ]
}

function joinOpenApi(host: HostDocument, description: Description): void {
  const { paths, components } = host.openapi?.startsWith('3.0')
    ? asOpenApi30(description)
    : description
  for (const [path, item] of Object.entries(paths))
    Object.assign((host.paths[hostPath(host, path)] ??= {}), item)
  const sections = (host.components ??= {})
  for (const section of Object.keys(components) as Section[])
    sections[section] = { ...components[section], ...sections[section] }
}

/** Swagger 2 has no unions and no null, so its operations get their names and nothing that would be untrue. */
function joinSwagger2(host: HostDocument, { paths }: Description): void {
  for (const [path, item] of Object.entries(paths)) {
    for (const [method, { operationId, tags, summary, description }] of Object.entries(item)) {
      Object.assign(
        host.paths[hostPath(host, path)]?.[method] ?? {},
        { operationId, tags, summary, produces: [MEDIA_TYPE] },
        description ? { description } : {},
      )
    }
  }
}

/**
 * The `swaggerTransform` of the description's own route. @fastify/swagger visits routes in the order of their
 * registration, so by then the API's bare operations are in the document, ready to be replaced.
 */
export function swaggerTransform(
  registration: Registration,
  options: DescribeOptions,
): (input: SwaggerInput) => object {
  const joined = new WeakSet<Paths>()
  return ({ openapiObject, swaggerObject }) => {
    const host = openapiObject ?? swaggerObject
    // The route is visited again for HEAD, if the host exposes those.
    if (host && !joined.has(host.paths)) {
      // The host's own `paths` option is shared between its JSON and YAML documents.
      joined.add((host.paths = structuredClone(host.paths)))
      const description = describe(registration, options, host)
      addTags(host, description)
      if (openapiObject) joinOpenApi(host, description)
      else joinSwagger2(host, description)
    }
    return { schema: { hide: true } }
  }
}
