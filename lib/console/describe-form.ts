// What a form needs to know of the fields that an update may change.
import type { Call } from '../access/call.js'
import { fieldAccess } from '../access/visibility.js'
import type { Attribute, Field, Resource } from '../model/model.js'
import { jsonSchemaOf } from '../model/values/typebox.js'
import { type JsonSchema, typeOfSchema } from '../model/values/value-type.js'
import { isRequiredLink } from '../write/changes/validate.js'
import type { FormField } from './browser/description.js'

const KEYWORDS = ['title', 'description', 'enum', 'format', 'pattern']
const BOUNDS = { minLength: Math.max, minimum: Math.max, maxLength: Math.min, maximum: Math.min }

/** The declared schema without its null. TypeBox writes a choice as a union of constants. */
function flattened(declared: JsonSchema): JsonSchema {
  const options = ((declared.anyOf ?? []) as JsonSchema[]).filter(({ type }) => type !== 'null')
  if (options.length > 0 && options.every((option) => 'const' in option))
    return { ...declared, enum: options.map((option) => option.const) }
  return options.length === 1 ? { ...options[0], ...declared } : declared
}

/** What an input can show or enforce, of the column's rules and the declared ones. The API judges the rest. */
function inputSchema({ value, definition }: Attribute): JsonSchema {
  const [column, declared] = [value.schema, flattened(jsonSchemaOf(definition.schema))]
  const schema: JsonSchema = {}
  for (const keyword of KEYWORDS) schema[keyword] = declared[keyword] ?? column[keyword]
  for (const [keyword, tighter] of Object.entries(BOUNDS)) {
    const bounds = [column[keyword], declared[keyword]].filter((each) => typeof each === 'number')
    if (bounds.length > 0) schema[keyword] = tighter(...bounds)
  }
  return schema
}

export async function describeForm(call: Call, resource: Resource): Promise<FormField[]> {
  const form: FormField[] = []
  const mayChange = ({ definition: { writable } }: Field): boolean =>
    writable === true || typeof writable === 'function'
  for (const attribute of [...resource.attributes.values()].filter(mayChange)) {
    if (attribute === resource.softDelete?.attribute) continue
    const { name, definition, value } = attribute
    // A setter takes what its schema describes, whatever the column holds.
    const sent =
      definition.set && definition.schema ? typeOfSchema(jsonSchemaOf(definition.schema)) : value
    form.push({
      name,
      kind: 'attribute',
      value: sent.item ? 'json' : sent.kind,
      schema: inputSchema(attribute),
      nullable: !definition.required && attribute.validate(null).length === 0,
      writeOnly: (await fieldAccess(call, attribute)) === false,
    })
  }
  for (const relationship of [...resource.relationships.values()].filter(mayChange)) {
    if (relationship.many || !(await fieldAccess(call, relationship))) continue
    form.push({
      name: relationship.name,
      kind: 'to-one',
      types: relationship.branches.map(({ target }) => target.type),
      nullable: !isRequiredLink(relationship, false),
    })
  }
  return form
}
