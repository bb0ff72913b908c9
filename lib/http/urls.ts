import type { FastifyRequest } from 'fastify'
import type { Api } from '../access/call.js'
import { failure } from '../protocol/errors.js'

const ORIGIN = /^https?:\/\/(?:[\w.~-]+|\[[0-9a-f:.]+\])(?::(\d{1,5}))?$/i
const NOT_IN_PATH = /[^\w/.~!$&'()*+,;=:@%-]|%(?![0-9a-f]{2})/giu

function isOrigin(text: string): boolean {
  const match = ORIGIN.exec(text)
  return match !== null && Number(match[1] ?? 0) <= 65_535
}

/** Most requests name the host that the one before did. */
let lastOrigin = { protocol: '', host: '', origin: '' }

function originOf({ options: { baseUrl } }: Api, { protocol, host }: FastifyRequest): string {
  if (baseUrl !== undefined) return baseUrl.replace(/\/+$/, '')
  if (lastOrigin.origin && protocol === lastOrigin.protocol && host === lastOrigin.host)
    return lastOrigin.origin
  const origin = `${protocol}://${host}`
  if (!isOrigin(origin))
    throw failure('invalid-header', "Links cannot be made from this request's protocol and host.", {
      header: 'Host',
    })
  lastOrigin = { protocol, host, origin }
  return origin
}

type RouterSwitch =
  'ignoreTrailingSlash' | 'ignoreDuplicateSlashes' | 'useSemicolonDelimiter' | 'caseSensitive'

/** Fastify takes a router's option at its top level too, and its versions differ in where they report it. */
function routerHas({ server }: FastifyRequest, name: RouterSwitch, value: boolean): boolean {
  type Switches = Partial<Record<RouterSwitch, boolean>>
  const config = server.initialConfig as Switches & { routerOptions?: Switches }
  return config.routerOptions?.[name] === value || config[name] === value
}

/** Splits the URL where the router does. */
export function splitUrl(request: FastifyRequest): { path: string; queryString: string } {
  const { url } = request
  const mark = url.search(routerHas(request, 'useSemicolonDelimiter', true) ? /[?#;]/ : /[?#]/)
  // A request to a proxy names its target in full.
  const path = (mark < 0 ? url : url.slice(0, mark)).replace(/^https?:\/\/[^/]*/i, '')
  return { path, queryString: mark < 0 ? '' : url.slice(mark + 1) }
}

/** A path in the form in which the router compares it, for a request's path and a route's alike. */
export function asRouted(request: FastifyRequest, given: string): string {
  let path = given
  if (routerHas(request, 'ignoreDuplicateSlashes', true)) path = path.replace(/\/{2,}/g, '/')
  if (routerHas(request, 'ignoreTrailingSlash', true)) path = path.replace(/(?<=.)\/$/, '')
  return routerHas(request, 'caseSensitive', false) ? path.toLowerCase() : path
}

/** The request's path in that form. */
export function routedPath(request: FastifyRequest): string {
  const { path } = splitUrl(request)
  try {
    return asRouted(request, decodeURI(path))
  } catch {
    // The router lets a broken escape through for a method that has no route at all.
    return asRouted(request, path)
  }
}

/** The absolute URLs of the API's prefix and of the request's path. */
export function urlsOf(
  api: Api,
  request: FastifyRequest,
  path: string,
): { base: string; url: string } {
  const origin = originOf(api, request)
  const params = request.params as Record<string, string | undefined>
  const prefix = !api.prefix.includes(':')
    ? api.prefix
    : api.prefix.replace(/:(\w+)(\([^/]*\))?/g, (whole, name: string) =>
        params[name] === undefined ? whole : encodeURIComponent(params[name]),
      )
  return { base: origin + prefix, url: origin + path.replace(NOT_IN_PATH, encodeURIComponent) }
}
