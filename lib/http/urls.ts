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

export function splitUrl({ url }: FastifyRequest): { path: string; queryString: string } {
  const mark = url.indexOf('?')
  // A request to a proxy names its target in full.
  const path = (mark < 0 ? url : url.slice(0, mark)).replace(/^https?:\/\/[^/]*/i, '')
  return { path, queryString: mark < 0 ? '' : url.slice(mark + 1) }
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
