import type { Route } from '../endpoints/routes.js'
import type { BuiltInAction } from '../definition/resource/definition.js'
import { offers } from '../model/operations.js'
import type { Resource } from '../model/model.js'
import type { Schema } from '../definition/resource/schema.js'
import { declaredValidator } from '../model/values/validation.js'
import type { JsonSchema } from '../model/values/value-type.js'
import { orByFilter } from './bin-outlines.js'
import type { Components } from './components.js'
import { includedTypes } from './parameters/includes.js'
import { anyOf, arrayOf, BOOLEAN, INSTANT, object, orNull, whole } from './schemas/json-schema.js'
import type { Outline } from './outline.js'
import { fieldsParameters, pageParameters, selectionParameters } from './parameters/parameters.js'
import {
  bulkRequest,
  REASON,
  REASON_META,
  resourceInput,
  RESTORE_META,
} from './schemas/requests.js'
import { metaWith, oneOfResources } from './schemas/resources.js'
import {
  anyDocument,
  compound,
  exportDocument,
  metaDocument,
  NO_CONTENT,
  response,
  singleDocument,
  topLevel,
} from './schemas/responses.js'
import { declaredSchema } from './schemas/values.js'

type Part = Omit<Outline, 'id'>

const PREVIEW =
  '`counts` is what a trash would hide. `forceDeleteCounts` is what a force delete would remove, for callers who may do that.'

const EXPIRY = {
  ...orNull(INSTANT),
  description: 'When the ban ends; null for never. Sent for a running ban, it changes the end.',
}

const ANONYMIZE_META = metaWith({
  ...(REASON_META.properties as Record<string, JsonSchema>),
  dryRun: BOOLEAN,
})

const optional = (members: Record<string, JsonSchema | undefined>): Outline['body'] => ({
  schema: object(members),
  required: false,
})

function onOne(components: Components, resource: Resource, name: BuiltInAction): Part {
  const subject = `one ${resource.type} resource`
  const changing = (summary: string, body: Outline['body'], meta: 'counts' | 'restore'): Part => ({
    summary: `${summary} ${subject}`,
    parameters: selectionParameters(components, [resource]),
    body,
    successes: {
      200: response(
        'The resource, and how many rows went with it.',
        singleDocument(components, resource, meta),
      ),
    },
  })
  switch (name) {
    case 'trash':
      return changing('Trash', optional({ meta: REASON_META }), 'counts')
    case 'restore': {
      const data = offers(resource, 'update')
        ? resourceInput(components, resource, 'update')
        : undefined
      return {
        ...changing('Restore', optional({ data, meta: RESTORE_META }), 'restore'),
        description: data && 'With `data`, the resource comes back with these changes.',
      }
    }
    case 'ban': {
      const reason = { ...REASON, pattern: '\\S' }
      const isTimed = resource.table?.ban?.expiresAt !== undefined
      // Only a new end of a running ban goes without a reason.
      const meta = isTimed
        ? anyOf([
            metaWith({ reason, expiresAt: EXPIRY }, ['reason']),
            metaWith({ expiresAt: EXPIRY }, ['expiresAt']),
          ])
        : metaWith({ reason }, ['reason'])
      return changing('Ban', { schema: whole({ meta }), required: true }, 'counts')
    }
    case 'unban':
      return changing('Unban', optional({ meta: RESTORE_META }), 'restore')
    case 'anonymize':
      return {
        ...changing('Anonymize', optional({ meta: ANONYMIZE_META }), 'counts'),
        description:
          'Overwrites its personal fields for good. The resource, and what refers to it, stay. With `meta.dryRun` it changes nothing, and `meta` says what it would do.',
      }
    case 'force-delete':
      return {
        summary: `Delete ${subject} for good`,
        body: optional({ meta: REASON_META }),
        successes: { 204: NO_CONTENT },
      }
    case 'preview-delete':
      return {
        summary: `Count what would go with ${subject}`,
        successes: { 200: response(PREVIEW, metaDocument(components, 'preview')) },
      }
    default: {
      const {
        limits: { pageSize },
        registry,
      } = components.api
      return {
        summary: `Export ${subject} and what cascades from it`,
        parameters: [
          ...pageParameters(['size', 'after'], { size: pageSize, maxSize: pageSize }),
          ...fieldsParameters(components, registry.resources.values()),
        ],
        successes: {
          200: response('A page of resources, parents first.', exportDocument(components)),
        },
      }
    }
  }
}

function onMany(components: Components, resource: Resource, name: BuiltInAction): Part {
  const { type } = resource
  const bulk = (
    summary: string,
    meta: JsonSchema | undefined,
    answer: 'counts' | 'restore' | 'preview',
  ): Part => ({
    summary,
    body: { schema: bulkRequest(components, resource, meta), required: true },
    successes: {
      200: response(
        answer === 'preview' ? PREVIEW : 'How many rows changed.',
        metaDocument(components, answer),
      ),
    },
  })
  switch (name) {
    case 'trash':
      return orByFilter(components, resource, bulk(`Trash several ${type}`, REASON_META, 'counts'))
    case 'restore':
      return orByFilter(
        components,
        resource,
        bulk(`Restore several ${type}`, RESTORE_META, 'restore'),
      )
    case 'force-delete':
      return orByFilter(
        components,
        resource,
        bulk(`Delete several ${type} for good`, REASON_META, 'counts'),
      )
    case 'preview-delete':
      return bulk(`Count what would go with several ${type}`, undefined, 'preview')
    default:
      return {
        summary: `Remove the ${type} whose time in the trash is up`,
        body: optional({
          meta: metaWith({ dryRun: { ...BOOLEAN, description: 'Counts, and removes nothing.' } }),
        }),
        successes: {
          200: response(
            'How many rows went, and which had to stay.',
            metaDocument(components, 'purge'),
          ),
        },
      }
  }
}

export function builtInOutline(
  components: Components,
  { resource, name, on }: Extract<Route, { kind: 'built-in' }>,
): Outline {
  const id =
    on === 'collection' && name !== 'purge' ? [name, 'many', resource.type] : [name, resource.type]
  return { id, ...(on === 'resource' ? onOne : onMany)(components, resource, name) }
}

type ActionRoute = Extract<Route, { kind: 'action' }>
type Answering = Pick<Outline, 'parameters' | 'successes'>

function anyAnswer(components: Components, resource: Resource): Answering {
  const document = anyDocument(components)
  return {
    parameters: selectionParameters(components, [resource]),
    successes: {
      200: response("The action's answer.", document),
      // Not `2XX`, of which orval 7 makes a syntax error.
      201: response('The action has created something.', document),
      202: response('The action has been accepted.', document),
      204: NO_CONTENT,
    },
  }
}

function declaredAnswer(
  components: Components,
  { resource, name, action }: ActionRoute,
): Answering {
  const { type = [], many, nullable, meta, status } = action.answer ?? {}
  const targets = [type]
    .flat()
    .map((each) => components.api.registry.resources.get(each) as Resource)
  if (targets.length === 0 && !meta) return { successes: { [status ?? 204]: NO_CONTENT } }
  const document = components.schema([resource.type, name, 'Answer'], () => {
    const metaSchema = meta && declaredSchema(components, [resource.type, name, 'meta'], meta)
    if (targets.length === 0) return topLevel(components, { meta: metaSchema }, ['meta'])
    const one = oneOfResources(components, targets)
    const data = many ? arrayOf(one) : one
    return compound(components, nullable ? orNull(data) : data, includedTypes(targets), metaSchema)
  })
  return {
    parameters: targets.length > 0 ? selectionParameters(components, targets) : [],
    successes: { [status ?? 200]: response("The action's answer.", document) },
  }
}

export function customOutline(components: Components, route: ActionRoute): Outline {
  const { resource, name, action } = route
  const declared = action.body as Schema | undefined
  // No body counts as an empty document.
  const body = declared && {
    schema: declaredSchema(components, [resource.type, name, 'body'], declared),
    required: declaredValidator(declared, name, 'its body schema')({}).length > 0,
  }
  return {
    id: [name, resource.type],
    summary:
      action.summary ??
      `Run ${name} on ${action.on === 'resource' ? `one ${resource.type} resource` : resource.type}`,
    body,
    ...(action.answer ? declaredAnswer(components, route) : anyAnswer(components, resource)),
  }
}
