import type { Http2ServerRequest } from 'node:http2'
import { Readable } from 'node:stream'
import type { FastifyInstance, FastifyRequest, preParsingHookHandler } from 'fastify'
import { unsupportedBody } from '../protocol/headers/media-type.js'
import { isSafeMethod } from '../protocol/headers/methods.js'
import { parseJsonBody } from '../protocol/json-body.js'
import type { Limits } from '../protocol/limits.js'

const faults = new WeakMap<FastifyRequest, unknown>()

export function hasBody({ method, headers }: FastifyRequest): boolean {
  return (
    method !== 'GET' &&
    method !== 'HEAD' &&
    (headers['transfer-encoding'] !== undefined || Number(headers['content-length']) > 0)
  )
}

/** In HTTP/2 a body needs no header that announces it. Only the first frame tells whether there is one. */
function mayHaveUnannouncedBody({ method, headers, raw }: FastifyRequest): boolean {
  if (raw.httpVersionMajor !== 2 || isSafeMethod(method)) return false
  const { stream } = raw as unknown as Http2ServerRequest
  return headers['content-length'] === undefined && !stream.endAfterHeaders
}

/** Refuses such a body unless it is JSON:API. Fastify would parse it whatever its media type, or drop it if it has none. */
const checkUnannouncedBody: preParsingHookHandler = (request, _reply, payload, done) => {
  const refusal =
    mayHaveUnannouncedBody(request) && unsupportedBody(request.headers['content-type'])
  if (!refusal) return done()
  const pass = (): void => done(null, Readable.from([]))
  payload.once('end', pass).once('data', () => {
    payload.off('end', pass)
    done(refusal)
  })
}

/** Replaces the parsers of an encapsulated instance. The media type has been checked by the time that this one runs. */
export function useJsonApiParser(app: FastifyInstance, { bodySize, jsonDepth }: Limits): void {
  app.addHook('preParsing', checkUnannouncedBody)
  app.removeAllContentTypeParsers()
  app.addContentTypeParser(
    '*',
    { parseAs: 'buffer', bodyLimit: bodySize },
    (request, bytes, done) => {
      let body: unknown
      try {
        body = parseJsonBody(bytes as Buffer, jsonDepth)
      } catch (error) {
        // Kept for the handler, so that a bad token or a ban is what the caller hears of first.
        faults.set(request, error)
      }
      done(null, body)
    },
  )
}

export function bodyOf(request: FastifyRequest): unknown {
  if (faults.has(request)) throw faults.get(request)
  return request.body
}
