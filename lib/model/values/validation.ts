import type { SchemaValidateFunction, ValidateFunction } from 'ajv'
import { Ajv2019 } from 'ajv/dist/2019.js'
import formats from 'ajv-formats'
import { DefinitionError } from '../../definition/definition-error.js'
import type { Schema } from '../../definition/resource/schema.js'
import type { ErrorObject } from '../../protocol/documents.js'
import { problem } from '../../protocol/errors.js'
import { isObject } from '../../protocol/request-document.js'
import { isCalendarDate, parseInstant } from '../../protocol/time.js'
import { rewrite } from './schema-tree.js'
import { asJsonNode, isCurrent, ownValidator, registeredTests, type Test } from './typebox.js'
import { type Fault, faultsOf, withFaultsOfTypeBox } from './validation-messages.js'
import type { JsonSchema, ValueType } from './value-type.js'

export type Validator = (value: unknown) => Fault[]

const MAX_FAULTS = 100

// Not the host's instance: Fastify's coerces types, and a body's "5" must not become 5.
// Draft 2019-09 has both the tuples and the `unevaluatedProperties` that TypeBox writes.
const ajv = new Ajv2019({
  allErrors: true,
  verbose: true,
  strict: false,
  strictNumbers: true,
  addUsedSchema: false,
  logger: { log: ignore, warn: refuseSchema, error: ignore },
})
formats.default(ajv)
ajv.addFormat('date-time', (text) => parseInstant(text) !== undefined)
ajv.addFormat('date', isCalendarDate)
ajv.addFormat('byte', (text) => text.length % 4 === 0 && /^[A-Za-z0-9+/]*={0,2}$/.test(text))

/** A test from one of TypeBox's registries, with the failure that Ajv is to report for it. */
interface RegisteredTest {
  test: Test
  keyword: string
  params: Record<string, unknown>
}

const passesRegistered: SchemaValidateFunction = (tests: RegisteredTest[], value: unknown) => {
  const failed = tests.filter(({ test }) => !test(value))
  passesRegistered.errors = failed.map(({ keyword, params }) => ({ keyword, params }))
  return failed.length === 0
}
ajv.addKeyword({ keyword: 'registeredTests', validate: passesRegistered })

function ignore(): void {}

/** Ajv only warns of a format that it does not know, and would then let every value through. */
function refuseSchema(warning: unknown): void {
  const format = /^unknown format "[^"]*"/.exec(String(warning))
  if (format) throw new Error(format[0])
}

function validatorFor(schema: JsonSchema): Validator {
  // Ajv does not register a root's $id here, which a recursive schema refers to.
  const validate: ValidateFunction = ajv.compile(schema.$id ? { allOf: [schema] } : schema)
  return (value) =>
    validate(value) ? [] : faultsOf((validate.errors ?? []).slice(0, 2 * MAX_FAULTS))
}

/** What Ajv is to check of one node of a host's schema. Throws for what nothing would enforce. */
function ajvNode({ $schema: _, ...node }: JsonSchema, original: JsonSchema): JsonSchema {
  // Once its own library has converted it to JSON Schema, it has a `$schema`.
  if ('~standard' in original && !('$schema' in original) && !isCurrent(original))
    throw new Error('the refinements and transforms of a Standard Schema cannot all be enforced')
  if (node.$async) throw new Error('it is asynchronous')
  if (node.prefixItems) {
    if (!isCurrent(original)) throw new Error('prefixItems would not be enforced')
    // Ajv would apply `items` to the prefix as well.
    delete node.items
  }
  const { format, kind } = registeredTests(original)
  const tests: RegisteredTest[] = []
  if (kind) tests.push({ test: kind, keyword: 'kind', params: {} })
  if (format) {
    tests.push({ test: format, keyword: 'format', params: { format: node.format } })
    if (isCurrent(original) || !ajv.formats[node.format as string]) delete node.format
  }
  return asJsonNode(tests.length > 0 ? { ...node, registeredTests: tests } : node)
}

function compileDeclared(schema: Schema): Validator {
  if (!isObject(schema)) throw new Error('it is not an object')
  const own = ownValidator(schema)
  const byAjv = validatorFor(rewrite(schema, ajvNode))
  if (!own) return byAjv
  return (value) => {
    const failures = own.failuresOf(value)
    if (failures.length === 0 && own.isComplete) return []
    return withFaultsOfTypeBox(byAjv(value), failures)
  }
}

/** The validator of a host's schema. One that cannot be fully enforced stops start-up, naming `place` and `subject`. */
export function declaredValidator(schema: Schema, place: string, subject: string): Validator {
  try {
    return compileDeclared(schema)
  } catch (error) {
    throw new DefinitionError(
      place,
      `${subject} is not valid (${(error as Error).message}). Use a TypeBox type that describes JSON.`,
    )
  }
}

/** A value must suit its column, and then the declared schema. */
export function valueValidator(type: ValueType, byDeclaration: Validator | undefined): Validator {
  const byColumn = validatorFor(type.schema)
  const hasColumnType = type.guessed || Object.keys(type.schema).length > 0
  return (value) => {
    if (value === null) {
      // A nullable column takes null even when the declared schema describes only its other values.
      const accepted =
        type.nullable && (hasColumnType || !byDeclaration || byDeclaration(null).length === 0)
      return accepted ? [] : [{ path: '', message: 'must not be null' }]
    }
    const faults = byColumn(value)
    // The declared limits are the narrower ones, so their message is the one to act on.
    const declaredFaults = byDeclaration?.(value) ?? []
    if (declaredFaults.length > 0 || faults.length > 0)
      return declaredFaults.length > 0 ? declaredFaults : faults
    const message = type.check?.(value)
    return message ? [{ path: '', message }] : []
  }
}

/** 422 errors for the value at `pointer`. A part of it is named by its path: `address.lines[0]`. */
export function valueErrors(faults: readonly Fault[], pointer: string, name = ''): ErrorObject[] {
  return faults.slice(0, MAX_FAULTS).map(({ path, message, missing }) => {
    const steps = path
      .split('/')
      .slice(1)
      .map((step) =>
        /^\d+$/.test(step)
          ? `[${step}]`
          : `.${step.slice(0, 80).replaceAll('~1', '/').replaceAll('~0', '~')}`,
      )
    const subject = (name + steps.join('')).replace(/^\./, '') || 'The document'
    return problem(missing ? 'value-required' : 'invalid-value', `${subject} ${message}.`, {
      pointer: pointer + path,
    })
  })
}
