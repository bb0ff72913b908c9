import type { ErrorObject as AjvError } from 'ajv'
import { pointerTo } from '../../protocol/errors.js'
import { DATE_FORM, INSTANT_FORM } from '../../protocol/time.js'
import type { Failure } from './typebox.js'

/** What is wrong with a value, or with a part of it. */
export interface Fault {
  /** A JSON pointer into the value; empty for the whole of it. */
  path: string
  /** Completes a sentence that starts with the part's name. */
  message: string
  missing?: boolean
}

const TYPES: Record<string, string> = {
  string: 'a string',
  integer: 'a whole number',
  number: 'a number',
  boolean: 'true or false',
  object: 'an object',
  array: 'a list',
  null: 'null',
}
const FORMATS: Record<string, string> = {
  'date-time': INSTANT_FORM,
  date: DATE_FORM,
  email: 'an email address',
  uri: 'an absolute URL',
  url: 'an absolute URL',
  uuid: 'a UUID',
  hostname: 'a host name',
  ipv4: 'an IPv4 address',
  ipv6: 'an IPv6 address',
  byte: 'base64 text',
}
const BOUNDS: Record<string, string> = {
  minimum: 'at least',
  maximum: 'at most',
  exclusiveMinimum: 'greater than',
  exclusiveMaximum: 'less than',
}
const UNITS: Record<string, string> = { Length: 'character', Items: 'item', Properties: 'member' }

const either = new Intl.ListFormat('en-GB', { type: 'disjunction' })

/** The types or values that would have passed, when the failure is about nothing else. */
function choicesOf({ keyword, params }: AjvError): string[] {
  if (keyword === 'type')
    return [params.type as string | string[]].flat().map((type) => TYPES[type] ?? type)
  const values =
    keyword === 'enum'
      ? (params.allowedValues as unknown[])
      : keyword === 'const'
        ? [params.allowedValue]
        : []
  return values.map((value) => JSON.stringify(value))
}

function messageOf({ keyword, params, message = 'is not valid', parentSchema }: AjvError): string {
  const [, side, measure = ''] = /^(min|max)(Length|Items|Properties)$/.exec(keyword) ?? []
  if (side === 'min' && params.limit === 1) return 'must not be empty'
  if (side)
    return `must have at ${side === 'min' ? 'least' : 'most'} ${params.limit} ${UNITS[measure]}${params.limit === 1 ? '' : 's'}`
  if (BOUNDS[keyword]) return `must be ${BOUNDS[keyword]} ${params.limit}`
  switch (keyword) {
    case 'format':
      return `must be ${FORMATS[params.format as string] ?? `in the ${params.format} format`}`
    case 'pattern': {
      const example = (parentSchema?.examples as unknown[] | undefined)?.[0]
      return typeof example === 'string'
        ? `must look like ${JSON.stringify(example)}`
        : `must match the pattern ${params.pattern}`
    }
    case 'multipleOf':
      return `must be a multiple of ${params.multipleOf}`
    case 'uniqueItems':
      return 'must not have the same item twice'
    case 'anyOf':
    case 'oneOf':
    case 'not':
    case 'false schema':
      return 'has a form that is not allowed'
    default:
      return message.replace('NOT', 'not')
  }
}

/** Every branch of a union fails at once. One that got past the type says most; otherwise they are listed together. */
function faultAt(path: string, failures: readonly AjvError[], hasFaultyParts: boolean): Fault[] {
  const own = failures.filter(({ keyword }) => keyword !== 'anyOf' && keyword !== 'oneOf')
  const specific = own.find((failure) => choicesOf(failure).length === 0)
  if (specific) return [{ path, message: messageOf(specific) }]
  if (hasFaultyParts) return []
  // A literal fails on its type too, which naming its value makes needless.
  const telling = own.filter(
    ({ keyword, parentSchema }) =>
      keyword !== 'type' || !(parentSchema && ('const' in parentSchema || 'enum' in parentSchema)),
  )
  const choices = new Set(telling.flatMap(choicesOf))
  return [
    {
      path,
      message:
        choices.size > 0 ? `must be ${either.format(choices)}` : messageOf(failures[0] as AjvError),
    },
  ]
}

/** Ajv's failures as one plainly worded fault for each place. */
export function faultsOf(failures: readonly AjvError[]): Fault[] {
  const members = new Map<string, Fault>()
  const byPath = new Map<string, AjvError[]>()
  for (const failure of failures) {
    const params = failure.params as Record<string, string | undefined>
    const member = params.missingProperty ?? params.additionalProperty ?? params.unevaluatedProperty
    const path = failure.instancePath + (member === undefined ? '' : pointerTo(member))
    if (member === undefined) byPath.set(path, [...(byPath.get(path) ?? []), failure])
    else
      members.set(
        path,
        params.missingProperty === undefined
          ? { path, message: 'is not allowed' }
          : { path, message: 'is required', missing: true },
      )
  }
  const paths = [...members.keys(), ...byPath.keys()]
  return [
    ...members.values(),
    ...[...byPath].flatMap(([path, here]) =>
      faultAt(
        path,
        here,
        paths.some((other) => other.startsWith(`${path}/`)),
      ),
    ),
  ]
}

/** Ajv's faults are the better worded, so TypeBox adds only its refinements, unless Ajv found nothing. */
export function withFaultsOfTypeBox(
  faults: readonly Fault[],
  failures: readonly Failure[],
): Fault[] {
  const refinements = failures.filter(({ keyword }) => keyword === '~refine')
  const added = refinements.length > 0 || faults.length > 0 ? refinements : failures
  const byPath = new Map(faults.map((fault) => [fault.path, fault]))
  for (const { instancePath: path, message } of added) {
    // TypeBox has this message for a refinement that was given none.
    const text = message === 'Refine Error' ? 'is not valid' : message.replace(/\.$/, '')
    if (!byPath.has(path))
      byPath.set(path, { path, message: /^(must|is) /.test(text) ? text : `is not valid: ${text}` })
  }
  return [...byPath.values()]
}
