import { ArrayType, type EntityProperty, type Platform, types } from '@mikro-orm/core'
import { parseInstant } from '../../protocol/time.js'
import { baseOfDomain, sqlTypeOf } from './domains.js'
import { isBigint, type JsonSchema, UUID, type ValueType } from './value-type.js'

type Described = Omit<ValueType, 'nullable'>

const BUILT_IN_TYPES = new Set<unknown>(Object.values(types))
const ANYTHING: Described = { kind: 'json', schema: {} }
const TIME: Described = {
  kind: 'text',
  schema: {
    type: 'string',
    pattern: '^(([01]\\d|2[0-3]):[0-5]\\d:[0-5]\\d(\\.\\d{1,6})?|24:00:00)$',
    examples: ['09:30:00'],
  },
}
const DATE: Described = { kind: 'date', schema: { type: 'string', format: 'date' } }
const INTERVAL_UNITS = ['years', 'months', 'days', 'hours', 'minutes', 'seconds', 'milliseconds']

/** The ORM shows an interval as an object of units, but stores only text. */
const INTERVAL: Described = {
  kind: 'json',
  opaque: true,
  schema: {
    type: ['object', 'string'],
    properties: Object.fromEntries(INTERVAL_UNITS.map((unit) => [unit, { type: 'number' }])),
    additionalProperties: false,
  },
  decode: (value) =>
    typeof value === 'string'
      ? value
      : Object.entries(value as object)
          .map(([unit, amount]) => `${amount} ${unit}`)
          .join(' ') || '0',
}

export function hasHostType(prop: EntityProperty): boolean {
  return prop.customType !== undefined && !BUILT_IN_TYPES.has(prop.customType.constructor)
}

function integer(maximum: number, minimum = -maximum - 1): Described {
  return { kind: 'integer', schema: { type: 'integer', minimum, maximum } }
}

function bigint(sample: unknown): Described {
  if (typeof sample === 'number') return integer(Number.MAX_SAFE_INTEGER, Number.MIN_SAFE_INTEGER)
  return {
    kind: 'bigint',
    schema: { type: 'string', pattern: '^-?\\d+$', examples: ['42'] },
    check: (text) =>
      isBigint(text as string)
        ? undefined
        : 'must be a whole number that fits 64 bits, without leading zeros',
    decode: (text) => (typeof sample === 'bigint' ? BigInt(text as string) : text),
  }
}

/** PostgreSQL would round surplus decimals silently, so they are refused. */
function decimal(sqlType: string, sample: unknown): Described {
  const [precision, scale = 0] = sqlType.match(/\d+/g)?.map(Number) ?? []
  const check = (value: unknown): string | undefined => {
    const text =
      typeof value === 'number'
        ? value.toLocaleString('en', { useGrouping: false, maximumFractionDigits: 20 })
        : (value as string)
    const [whole = '', fraction = ''] = text.replace(/^-?0*/, '').split('.')
    const fits =
      precision === undefined ||
      (whole.length <= precision - scale && !/[1-9]/.test(fraction.slice(scale)))
    return fits
      ? undefined
      : `must have at most ${precision - scale} digits before the point and ${scale} after it`
  }
  return {
    kind: 'decimal',
    schema:
      typeof sample === 'number'
        ? { type: 'number' }
        : { type: 'string', pattern: '^-?\\d{1,1000}(\\.\\d{1,1000})?$', examples: ['12.5'] },
    check,
  }
}

/** The ORM's double may give its values as text, as it does in an array. What is shown must be accepted too. */
function float(schema: JsonSchema, sample: unknown): Described {
  if (typeof sample !== 'string') return { kind: 'number', schema: { type: 'number', ...schema } }
  const pattern = '^-?\\d{1,400}(\\.\\d{1,400})?(e[-+]?\\d{1,3})?$'
  return { kind: 'number', schema: { type: ['number', 'string'], pattern, ...schema } }
}

function nullableSchema({ schema, nullable }: ValueType): JsonSchema {
  return nullable && Object.keys(schema).length > 0 ? { anyOf: [schema, { type: 'null' }] } : schema
}

function listOf(item: Described): Described {
  return {
    kind: 'json',
    opaque: item.opaque,
    item: item.kind === 'json' ? undefined : { ...item, nullable: false },
    schema: { type: 'array', items: item.schema },
    check: (items) => (items as unknown[]).map((each) => item.check?.(each)).find(Boolean),
    decode: (items) => (items as unknown[]).map((each) => (item.decode ? item.decode(each) : each)),
  }
}

function embedded(prop: EntityProperty): Described {
  if (!prop.targetMeta || prop.targetMeta.polymorphs) return ANYTHING
  const members = Object.values(prop.targetMeta.properties)
    .filter((member) => !member.embedded)
    .map((member) => ({
      member,
      type: valueTypeOf(prop.embeddedProps?.[member.name] ?? member, member.nullable),
    }))
  const present = (value: unknown): { name: string; type: ValueType; given: unknown }[] =>
    members
      .map(({ member: { name }, type }) => ({
        name,
        type,
        given: (value as Record<string, unknown>)[name],
      }))
      .filter(({ given }) => given !== undefined)
  const one: Described = {
    kind: 'json',
    schema: {
      type: 'object',
      properties: Object.fromEntries(
        members.map(({ member, type }) => [member.name, nullableSchema(type)]),
      ),
      required: members.filter(({ member }) => isRequired(member)).map(({ member }) => member.name),
      additionalProperties: false,
    },
    check: (value) =>
      present(value)
        .map(({ type, given }) => (given === null ? undefined : type.check?.(given)))
        .find(Boolean),
    decode: (value) =>
      Object.fromEntries(
        present(value).map(({ name, type, given }) => [
          name,
          given !== null && type.decode ? type.decode(given) : given,
        ]),
      ),
  }
  return prop.array ? listOf(one) : one
}

/** The length to which a type pads its values; undefined for one that does not. */
export function paddingOf(sqlType: string): number | undefined {
  const found = /^(?:bpchar|char|character) ?(?:\((\d+)\))?$/i.exec(sqlType)
  return found ? Number(found[1] ?? 0) : undefined
}

function bySqlType(sqlType: string, sample: unknown): Described {
  if (/^(smallint|int2|smallserial)\b/.test(sqlType)) return integer(2 ** 15 - 1)
  if (/^(int|integer|int4|serial)\b/.test(sqlType)) return integer(2 ** 31 - 1)
  if (/^(bigint|int8|bigserial)\b/.test(sqlType)) return bigint(sample)
  if (/^(numeric|decimal)\b/.test(sqlType)) return decimal(sqlType, sample)
  if (/^(real|float4)\b/.test(sqlType)) return float({ minimum: -3.4e38, maximum: 3.4e38 }, sample)
  if (/^(double|float)/.test(sqlType)) return float({}, sample)
  if (/^bool/.test(sqlType)) return { kind: 'boolean', schema: { type: 'boolean' } }
  if (/^timestamp/.test(sqlType))
    return {
      kind: 'instant',
      schema: { type: 'string', format: 'date-time' },
      decode: (text) => parseInstant(text as string),
    }
  if (sqlType === 'date') return DATE
  if (/^time(\(\d\))?( without time zone)?$/.test(sqlType)) return TIME
  if (sqlType === 'uuid') {
    return {
      kind: 'uuid',
      schema: { type: 'string', format: 'uuid' },
      check: (text) => (UUID.test(text as string) ? undefined : 'must be a UUID'),
      decode: (text) => (text as string).toLowerCase(),
    }
  }
  if (sqlType === 'bytea')
    return {
      kind: 'json',
      schema: { type: 'string', format: 'byte' },
      decode: (text) => Buffer.from(text as string, 'base64'),
    }
  if (/^interval/.test(sqlType)) return INTERVAL
  if (/^json/.test(sqlType)) return ANYTHING
  const length = /^(?:varchar|char|character(?: varying)?)\((\d+)\)/.exec(sqlType)?.[1]
  return {
    kind: 'text',
    opaque: !/^(text|citext|varchar|char|bpchar)/.test(sqlType),
    paddedTo: paddingOf(sqlType),
    schema: { type: 'string', ...(length && { maxLength: Number(length) }) },
  }
}

function describe(prop: EntityProperty): Described {
  if (prop.kind === 'embedded') return embedded(prop)
  const sqlType = sqlTypeOf(prop).toLowerCase()
  // Only the host knows what its own type holds, unless the type says so.
  if (
    hasHostType(prop) &&
    !['string', 'number', 'boolean', 'Date', 'bigint'].includes(prop.runtimeType)
  )
    return ANYTHING
  if (sqlType === 'date' && prop.runtimeType === 'Date')
    return { ...DATE, decode: (text) => new Date(text as string) }
  const choices = prop.items?.length
    ? {
        kind: typeof prop.items[0] === 'number' ? ('integer' as const) : ('text' as const),
        schema: { enum: prop.items },
      }
    : undefined
  // Whether numbers come as text, numbers or bigints shows in what the type makes of one.
  const sampleOf = (stored: unknown): unknown =>
    (
      prop.customType as { convertToJSValue(value: unknown): unknown } | undefined
    )?.convertToJSValue(stored)
  if (sqlType.endsWith('[]')) {
    const item =
      prop.customType instanceof ArrayType ? (sampleOf(['1']) as unknown[])[0] : undefined
    const ofItem = bySqlType(sqlType.slice(0, -2), item)
    // The items may be stored as text, or be of a domain.
    const numbersAsText = typeof item === 'number' && ofItem.kind === 'text'
    return listOf(
      choices ?? (numbersAsText ? { kind: 'number', schema: { type: 'number' } } : ofItem),
    )
  }
  if (hasHostType(prop))
    return prop.runtimeType === 'number'
      ? { kind: 'number', schema: { type: 'number' } }
      : bySqlType(
          { boolean: 'bool', Date: 'timestamp', bigint: 'bigint' }[prop.runtimeType as string] ??
            'text',
          1n,
        )
  if (!choices && prop.type === 'number' && baseOfDomain(prop)) return bigint(1)
  return (
    choices ??
    bySqlType(
      sqlType,
      /^(big|int8|numeric|decimal|double|float)/.test(sqlType) ? sampleOf('1') : undefined,
    )
  )
}

export function valueTypeOf(prop: EntityProperty, nullable = prop.nullable): ValueType {
  return { ...describe(prop), nullable: Boolean(nullable) }
}

/** A custom type may throw at a value, which is the client's fault and must not wait for the flush. */
export function withConversionCheck(
  type: ValueType,
  prop: EntityProperty,
  platform: Platform,
): ValueType {
  const { customType } = prop
  if (!customType || !(hasHostType(prop) || type.kind === 'text')) return type
  const refusal = (json: unknown): string | undefined => {
    try {
      customType.convertToDatabaseValue(type.decode ? type.decode(json) : json, platform)
      return undefined
    } catch {
      return 'does not have the form that its column takes'
    }
  }
  return {
    ...type,
    opaque: type.opaque || hasHostType(prop),
    guessed: hasHostType(prop) && type.kind === 'text',
    check: (json) => type.check?.(json) ?? refusal(json),
  }
}

export function isRequired(prop: EntityProperty): boolean {
  const supplied =
    prop.default !== undefined ||
    prop.defaultRaw !== undefined ||
    prop.onCreate ||
    prop.autoincrement ||
    prop.generated ||
    prop.version
  return !prop.nullable && !supplied && prop.persist !== false
}
