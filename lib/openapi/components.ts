import type { Api } from '../access/call.js'
import type { JsonSchema } from '../model/values/value-type.js'

export type Json = Record<string, unknown>

export type Section = 'schemas' | 'parameters' | 'responses' | 'securitySchemes'

/** The words as one identifier, such as `PostsResource`. */
export function pascalCase(words: readonly string[]): string {
  return words
    .flatMap((word) => word.split(/[^a-z0-9]+/i))
    .map((word) => word.charAt(0).toUpperCase() + word.slice(1))
    .join('')
}

export function freeName(wanted: string, isTaken: (name: string) => boolean): string {
  let name = wanted
  for (let number = 2; isTaken(name); number++) name = `${wanted}${number}`
  return name
}

/** The named parts of one API's description. Each is built on first use, so none goes unused. */
export class Components {
  readonly sections: Partial<Record<Section, Record<string, Json>>> = {}
  private readonly names = new Map<string, string>()

  readonly isCompact: boolean
  /** The components of the document that these will join. */
  private readonly taken: Partial<Record<Section, Json>>

  constructor(
    readonly api: Api,
    { isCompact, taken = {} }: { isCompact: boolean; taken?: Partial<Record<Section, Json>> },
  ) {
    this.isCompact = isCompact
    this.taken = taken
  }

  /** The name that the component has in the document; `build` runs once, and may refer to it. */
  name(section: Section, words: readonly string[], build: () => Json, content?: Json): string {
    const key = JSON.stringify([section, ...words, content])
    const known = this.names.get(key)
    if (known) return known
    const members = (this.sections[section] ??= {})
    const name = freeName(
      pascalCase(words) || 'Unnamed',
      (each) => each in members || each in (this.taken[section] ?? {}),
    )
    this.names.set(key, name)
    Object.assign((members[name] = {}), build())
    return name
  }

  ref(section: Section, words: readonly string[], build: () => Json): { $ref: string } {
    return { $ref: `#/components/${section}/${this.name(section, words, build)}` }
  }

  schema(words: readonly string[], build: () => JsonSchema): JsonSchema {
    return this.ref('schemas', words, build)
  }

  /** One component for all equal schemas. Those that differ under the same words are numbered. */
  shared(words: readonly string[], schema: JsonSchema): JsonSchema {
    return { $ref: `#/components/schemas/${this.name('schemas', words, () => schema, schema)}` }
  }
}
