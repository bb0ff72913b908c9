import { ERROR_CODES } from '../../protocol/error-codes.js'
import { MEDIA_TYPE } from '../../protocol/headers/media-type.js'
import type { Relationship, Resource } from '../../model/model.js'
import type { JsonSchema } from '../../model/values/value-type.js'
import type { Components, Json } from '../components.js'
import { includedTypes } from '../parameters/includes.js'
import { anyOf, arrayOf, BOOLEAN, COUNT, object, orNull, STRING, whole } from './json-schema.js'
import { anyResource, linkage, links, metaWith, oneOfResources, targetsOf } from './resources.js'

export const NO_CONTENT: Json = { description: 'Done. There is no body.' }

const COUNTS: JsonSchema = {
  type: 'object',
  additionalProperties: COUNT,
  description: 'Numbers of rows, by resource type.',
}
const SKIPPED = arrayOf(whole({ type: STRING, id: STRING, fields: arrayOf(STRING) }), {
  description: 'Rows left in the trash because their unique value is taken.',
})
const blockers = (action: string): JsonSchema =>
  arrayOf(object({ code: STRING, detail: STRING, type: STRING, ids: arrayOf(STRING) }), {
    description: `Why a ${action} would be refused.`,
  })

/** The top-level meta of each kind of answer. */
export const META = {
  page: metaWith({ total: COUNT, page: object({ rangeTruncated: BOOLEAN }) }),
  /** For a write that may be a trash or a restore. */
  change: metaWith({ counts: COUNTS, skipped: SKIPPED }),
  counts: metaWith({ counts: COUNTS }, ['counts']),
  restore: metaWith({ counts: COUNTS, skipped: SKIPPED }, ['counts', 'skipped']),
  undo: metaWith(
    {
      counts: COUNTS,
      skipped: arrayOf(whole({ type: STRING, id: STRING, reason: STRING }), {
        description: 'Rows that stay as they are.',
      }),
      changeId: STRING,
    },
    ['counts', 'skipped'],
  ),
  preview: metaWith(
    {
      counts: COUNTS,
      trashBlockedBy: blockers('trash'),
      forceDeleteCounts: COUNTS,
      forceDeleteEffects: arrayOf(
        object({ code: STRING, type: STRING, field: STRING, count: COUNT, detail: STRING }),
        {
          description:
            'The links that it would remove, the keys that it would clear and the orphans that it would leave.',
        },
      ),
      blockedBy: blockers('force delete'),
    },
    ['counts'],
  ),
  purge: metaWith(
    {
      counts: COUNTS,
      anonymized: COUNTS,
      blocked: arrayOf(whole({ type: STRING, id: STRING, detail: STRING })),
      dryRun: BOOLEAN,
    },
    ['counts', 'blocked', 'dryRun'],
  ),
}

export function header(description: string): Json {
  return { description, schema: STRING }
}

export function response(
  description: string,
  schema: JsonSchema,
  headers?: Record<string, Json>,
  mediaType: string = MEDIA_TYPE,
): Json {
  return { description, headers, content: { [mediaType]: { schema } } }
}

export function topLevel(
  components: Components,
  members: Record<string, JsonSchema | undefined>,
  required: readonly string[],
): JsonSchema {
  const jsonapi = components.schema(['JsonApi'], () =>
    object({ version: STRING, ext: arrayOf(STRING), profile: arrayOf(STRING), meta: metaWith() }),
  )
  return object(
    { jsonapi, ...members, links: links(components), meta: members.meta ?? metaWith() },
    required,
  )
}

export function compound(
  components: Components,
  data: JsonSchema,
  included: readonly Resource[],
  meta?: JsonSchema,
): JsonSchema {
  // In a large model nearly every type reaches every other.
  const one =
    components.isCompact && included.length > 1
      ? anyResource(components)
      : oneOfResources(components, included)
  return topLevel(
    components,
    { data, included: arrayOf(one), meta },
    meta?.required ? ['data', 'meta'] : ['data'],
  )
}

const typesOf = (resources: readonly Resource[]): string[] => resources.map(({ type }) => type)

export function singleDocument(
  components: Components,
  resource: Resource,
  meta?: keyof typeof META,
): JsonSchema {
  return components.schema([resource.type, ...(meta ? [meta] : []), 'Document'], () =>
    compound(
      components,
      oneOfResources(components, [resource]),
      includedTypes([resource]),
      meta && META[meta],
    ),
  )
}

export function optionalDocument(
  components: Components,
  resources: readonly Resource[],
): JsonSchema {
  return components.schema([...typesOf(resources), 'OrNullDocument'], () =>
    compound(components, orNull(oneOfResources(components, resources)), includedTypes(resources)),
  )
}

export function listDocument(components: Components, resources: readonly Resource[]): JsonSchema {
  return components.schema([...typesOf(resources), 'ListDocument'], () =>
    compound(
      components,
      arrayOf(oneOfResources(components, resources)),
      includedTypes(resources),
      META.page,
    ),
  )
}

export function linkageDocument(components: Components, relationship: Relationship): JsonSchema {
  const { source, name, many, definition } = relationship
  const [targets, data] = [targetsOf(relationship), linkage(components, relationship)]
  const included = definition.includable
    ? [...new Set([...targets, ...includedTypes(targets)])]
    : []
  return components.schema([source.type, name, 'LinkageDocument'], () =>
    compound(components, data, included, many ? META.page : undefined),
  )
}

export function metaDocument(components: Components, meta: keyof typeof META): JsonSchema {
  return components.schema([meta, 'Document'], () =>
    topLevel(components, { meta: META[meta] }, ['meta']),
  )
}

export function exportDocument(components: Components): JsonSchema {
  return components.schema(['ExportDocument'], () =>
    topLevel(components, { data: arrayOf(anyResource(components)) }, ['data']),
  )
}

/** For an action that declares no answer. */
export function anyDocument(components: Components): JsonSchema {
  const one = anyResource(components)
  return components.schema(['AnyDocument'], () =>
    topLevel(
      components,
      { data: anyOf([one, arrayOf(one), { type: 'null' }]), included: arrayOf(one) },
      [],
    ),
  )
}

function errorDocument(components: Components): JsonSchema {
  const error = components.schema(['ErrorObject'], () =>
    object(
      {
        id: STRING,
        status: STRING,
        code: {
          ...STRING,
          description: 'Stable, for programs. An application may add codes of its own.',
        },
        title: STRING,
        detail: STRING,
        source: object({ pointer: STRING, parameter: STRING, header: STRING }),
        links: links(components),
        meta: metaWith(),
      },
      ['status', 'code', 'title', 'detail'],
    ),
  )
  return components.schema(['ErrorDocument'], () =>
    topLevel(components, { errors: arrayOf(error, { minItems: 1 }) }, ['errors']),
  )
}

const ERROR_HEADERS: Record<string, Record<string, Json>> = {
  401: { 'WWW-Authenticate': header('How to sign in.') },
  503: { 'Retry-After': header('Seconds to wait.') },
}

function errorsWhere(hasStatus: (status: number) => boolean): string {
  const codes = Object.entries(ERROR_CODES).filter(([, [status]]) => hasStatus(status))
  return `${codes.map(([code, [, title]]) => `${title} (\`${code}\`)`).join(', ')}.`
}

export function errorResponses(components: Components, statuses: readonly number[]): Json {
  const named = (
    words: string[],
    description: () => string,
    headers?: Record<string, Json>,
  ): Json =>
    components.ref('responses', words, () =>
      response(description(), errorDocument(components), headers),
    )
  if (components.isCompact)
    return {
      '4XX': named(['Refusal'], () => errorsWhere((status) => status < 500)),
      default: named(['Failure'], () => errorsWhere((status) => status >= 500)),
    }
  const byStatus = statuses.map((status): [number, Json] => [
    status,
    named(
      ['Error', String(status)],
      () => errorsWhere((each) => each === status),
      ERROR_HEADERS[status],
    ),
  ])
  return {
    ...Object.fromEntries(byStatus),
    default: named(['OtherError'], () => 'An error that the application raises.'),
  }
}
