// All that we know of the two TypeBox packages. Both are optional, and one is loaded only if a schema came from it.
import type * as Legacy from '@sinclair/typebox'
import type * as Format from 'typebox/format'
import type * as Schema from 'typebox/schema'
import { isObject } from '../../protocol/request-document.js'
import { rewrite } from './schema-tree.js'
import type { JsonSchema } from './value-type.js'

export type Test = (value: unknown) => boolean

export interface Failure {
  keyword: string
  instancePath: string
  message: string
}

const LEGACY_KIND = Symbol.for('TypeBox.Kind')

/** From `typebox` 1.x, whose marks are properties that are not enumerable. */
export const isCurrent = (node: object): boolean =>
  '~kind' in node || '~unsafe' in node || '~refine' in node
/** From `@sinclair/typebox`. */
const isLegacy = (node: object): boolean => LEGACY_KIND in node

let current: { Schema: typeof Schema; Format: typeof Format } | undefined
let legacy: typeof Legacy | undefined

function objectsIn(value: unknown): object[] {
  const found = new Set<object>()
  const visit = (each: unknown): void => {
    if (typeof each !== 'object' || each === null || found.has(each)) return
    found.add(each)
    Object.values(each).forEach(visit)
  }
  visit(value)
  return [...found]
}

/** Loads the packages that made the resources' schemas. Compiling them is synchronous, and an import is not. */
export async function loadTypeBox(resources: unknown): Promise<void> {
  const definitions = [resources].flat().filter(isObject)
  const nodes = objectsIn(definitions.map(({ attributes, actions }) => [attributes, actions]))
  // Each import has its own `catch`, which tells a bundler that the package may be missing.
  // A schema that cannot be enforced without its package is refused later, with its place.
  if (nodes.some(isCurrent)) {
    const Schema = await import('typebox/schema').catch(() => undefined)
    const Format = await import('typebox/format').catch(() => undefined)
    current = Schema && Format && { Schema, Format }
  }
  if (nodes.some((node) => isLegacy(node) || 'format' in node))
    legacy = await import('@sinclair/typebox').catch(() => undefined)
}

/** What the registries of a node's own package hold for its format and its kind. */
export function registeredTests(node: JsonSchema): { format?: Test; kind?: Test } {
  const name = typeof node.format === 'string' ? node.format : ''
  const format = isCurrent(node) ? current?.Format.Get(name) : legacy?.FormatRegistry.Get(name)
  const kind = legacy?.TypeRegistry.Get((node as Record<symbol, string>)[LEGACY_KIND] ?? '')
  return {
    format: format && ((value) => typeof value !== 'string' || format(value)),
    kind: kind && ((value) => kind(node, value)),
  }
}

interface OwnValidator {
  failuresOf: (value: unknown) => Failure[]
  /** False if the schema has a part that TypeBox would pass over, such as a format that only Ajv knows. */
  isComplete: boolean
}

/** TypeBox's own verdict, for a schema from `typebox` 1.x: it alone knows when a refinement applies. */
export function ownValidator(schema: object): OwnValidator | undefined {
  const nodes = objectsIn(schema)
  if (!nodes.some(isCurrent)) return undefined
  if (!current) throw new Error('the package "typebox" could not be imported')
  if (nodes.some((node) => '~codec' in node))
    throw new Error('its codec would never run, so convert the value in a set or the handler')
  const { Schema, Format } = current
  const isForeign = (node: { format?: unknown }): boolean =>
    isLegacy(node) || (typeof node.format === 'string' && !Format.Has(node.format))
  return {
    failuresOf(value) {
      if (Schema.Check(schema, value)) return []
      // The host's settings may limit TypeBox to no errors at all.
      const [, failures] = Schema.Errors(schema, value)
      return failures.length > 0
        ? failures
        : [{ keyword: '', instancePath: '', message: 'is not valid' }]
    },
    isComplete: !nodes.some(isForeign),
  }
}

function jsonTypeOf(choices: readonly unknown[]): string | undefined {
  if (choices.every((choice) => typeof choice === 'string')) return 'string'
  if (choices.every(Number.isInteger)) return 'integer'
  return choices.every((choice) => typeof choice === 'number') ? 'number' : undefined
}

/** One node of a schema as JSON: `typebox` 1.x keeps regular expressions and bigints, and gives an enum no type. */
export function asJsonNode({ ...node }: JsonSchema): JsonSchema {
  if (node.pattern instanceof RegExp) {
    // JSON Schema has no flags, and without them the pattern would say something else.
    if (/[imsvy]/.test(node.pattern.flags)) delete node.pattern
    else node.pattern = node.pattern.source
  }
  for (const [keyword, value] of Object.entries(node))
    if (typeof value === 'bigint') node[keyword] = Number(value)
  const type = Array.isArray(node.enum) && !node.type ? jsonTypeOf(node.enum) : undefined
  return type ? { type, ...node } : node
}

/** A host's schema as plain JSON Schema, for whatever describes it. */
export function jsonSchemaOf(schema: object | undefined): JsonSchema {
  return rewrite((schema ?? {}) as JsonSchema, asJsonNode)
}
