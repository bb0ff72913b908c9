import { failure, type JsonApiError, quoted } from '../errors.js'

export const MEDIA_TYPE = 'application/vnd.api+json'
export const ATOMIC_EXTENSION = 'https://jsonapi.org/ext/atomic'
export const CURSOR_PROFILE = 'https://jsonapi.org/profiles/ethanresnick/cursor-pagination'

/** A JSON:API document is JSON, so a client that asks for that is served. */
const BROADER_TYPES = ['*/*', 'application/*', '*', 'application/json']

interface MediaRange {
  type: string
  parameters: Map<string, string>
}

/** Splits at the separator, except inside a quoted string. */
function split(text: string, separator: string): string[] {
  const parts: string[] = []
  let start = 0
  let inQuotes = false
  for (let index = 0; index < text.length; index++) {
    if (inQuotes && text[index] === '\\') index++
    else if (text[index] === '"') inQuotes = !inQuotes
    else if (!inQuotes && text[index] === separator) {
      parts.push(text.slice(start, index))
      start = index + 1
    }
  }
  return [...parts, text.slice(start)].map((part) => part.trim()).filter(Boolean)
}

function parseRange(text: string): MediaRange {
  const [type = '', ...pairs] = split(text, ';')
  const parameters = new Map<string, string>()
  for (const pair of pairs) {
    const [name = '', ...rest] = pair.split('=')
    const key = name.trim().toLowerCase()
    const value = rest
      .join('=')
      .trim()
      .replace(/^"(.*)"$/, '$1')
      .replace(/\\(.)/g, '$1')
    parameters.set(key, parameters.has(key) ? `${parameters.get(key)} ${value}` : value)
  }
  return { type: type.toLowerCase(), parameters }
}

function extensionsOf(range: MediaRange): string[] {
  return range.parameters.get('ext')?.split(' ').filter(Boolean) ?? []
}

/** Why this instance of the JSON:API media type cannot be served, if it cannot. */
function objection(range: MediaRange, supported: readonly string[]): string | undefined {
  const parameter = [...range.parameters.keys()].find(
    (name) => name !== 'ext' && name !== 'profile',
  )
  if (parameter !== undefined)
    return `The media type parameter ${quoted(parameter)} is not allowed.`
  const extension = extensionsOf(range).find((uri) => !supported.includes(uri))
  return extension === undefined
    ? undefined
    : `The extension ${quoted(extension)} is not supported.`
}

export function mediaType(applied: { ext?: string; profile?: string }): string {
  return (
    MEDIA_TYPE +
    (applied.ext ? `; ext="${applied.ext}"` : '') +
    (applied.profile ? `; profile="${applied.profile}"` : '')
  )
}

export function checkContentType(
  header: string | undefined,
  hasBody: boolean,
  supported: readonly string[],
  required?: string,
): void {
  if (!required && (header === MEDIA_TYPE || (header === undefined && !hasBody))) return
  const range = parseRange(header ?? '')
  let fault: string | undefined
  if (range.type === MEDIA_TYPE) fault = objection(range, supported)
  else if (hasBody) fault = foreignBodyFault(header)
  if (!fault && required && !extensionsOf(range).includes(required))
    fault = 'This URL needs an extension.'
  if (fault) throw unsupportedMediaType(fault, required)
}

function foreignBodyFault(header: string | undefined): string {
  return header
    ? `The media type ${quoted(parseRange(header).type)} is not supported.`
    : 'The body has no media type.'
}

function unsupportedMediaType(fault: string, ext?: string): JsonApiError {
  return failure('unsupported-media-type', `${fault} Send Content-Type: ${mediaType({ ext })}`, {
    header: 'Content-Type',
  })
}

/** The refusal that a body with this Content-Type gets, unless it is JSON:API. */
export function unsupportedBody(header: string | undefined): JsonApiError | undefined {
  const isJsonApi = parseRange(header ?? '').type === MEDIA_TYPE
  return isJsonApi ? undefined : unsupportedMediaType(foreignBodyFault(header))
}

function acceptedRanges(header: string): (MediaRange & { refused: boolean })[] {
  return split(header, ',').map((text) => {
    const range = parseRange(text)
    const refused = Number(range.parameters.get('q') ?? 1) === 0
    range.parameters.delete('q')
    return { ...range, refused }
  })
}

export function namesJsonApi(accept: string | undefined): boolean {
  return acceptedRanges(accept ?? '').some((range) => range.type === MEDIA_TYPE && !range.refused)
}

export function checkAccept(header: string | undefined, supported: readonly string[]): void {
  if (!header || header === MEDIA_TYPE || header === '*/*') return
  const ranges = acceptedRanges(header)
  const instances = ranges.filter((range) => range.type === MEDIA_TYPE)
  const acceptable =
    instances.length > 0
      ? instances.some((range) => !range.refused && !objection(range, supported))
      : ranges.length === 0 ||
        ranges.some((range) => !range.refused && BROADER_TYPES.includes(range.type))
  if (acceptable) return
  const fault =
    (instances[0] && objection(instances[0], supported)) ?? 'This API answers only in JSON:API.'
  throw failure('not-acceptable', `${fault} Send Accept: ${MEDIA_TYPE}`, { header: 'Accept' })
}
