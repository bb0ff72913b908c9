// The keys inside a JSON or embedded value, between the case that is stored and the API's.
import { pointerTo } from '../../protocol/errors.js'
import { inCase, type MemberCase } from '../../protocol/member-names.js'
import { isObject } from '../../protocol/request-document.js'
import { UUID } from './value-type.js'
import { ExactNumber } from '../../protocol/exact-numbers.js'

/** Words in one of the three cases. Any other key, such as `en-US` or `_id`, is data. */
const NAME = /^[a-z](?:[a-zA-Z0-9]*|[a-z0-9]*(?:_[a-z0-9]+)+|[a-z0-9]*(?:-[a-z0-9]+)+)$/

const isName = (key: string): boolean => NAME.test(key) && !UUID.test(key)

type Rename = (key: string) => string

/** The new name of each key. Keys that would come to share a name keep their own, so none is lost. */
function namesOf(object: object, rename: Rename): [key: string, name: string][] {
  const wanted = Object.keys(object).map((key): [string, string] => [key, rename(key)])
  const claims = new Map<string, number>()
  for (const [, name] of wanted) claims.set(name, (claims.get(name) ?? 0) + 1)
  const isFree = (name: string): boolean => claims.get(name) === 1 && !Object.hasOwn(object, name)
  return wanted.map(([key, name]) => [key, isFree(name) ? name : key])
}

/** An embeddable's `toJSON` leaves dates and the like as they are. */
function plain(value: unknown): unknown {
  return isObject(value) && typeof value.toJSON === 'function'
    ? (value.toJSON as () => unknown)()
    : value
}

function memberOf(value: unknown, key: string): unknown {
  return typeof value === 'object' && value !== null && Object.hasOwn(value, key)
    ? (value as Record<string, unknown>)[key]
    : undefined
}

/** Converts the keys of one attribute's values, at any depth. */
export class ValueKeys {
  /** `declared` has the keys that a schema or an embeddable names, by their names on the wire. */
  constructor(
    private readonly wireCase: MemberCase,
    private readonly storedCase: MemberCase,
    private readonly declared: ReadonlyMap<string, string>,
  ) {}

  /** A stored key's name on the wire. */
  readonly nameOf: Rename = (key) => {
    const name = inCase(key, this.wireCase)
    return this.declared.get(name) === key || isName(key) ? name : key
  }

  toWire(stored: unknown): unknown {
    if (stored instanceof ExactNumber) return stored
    const value = plain(stored)
    if (Array.isArray(value)) return value.map((item) => this.toWire(item))
    if (!isObject(value)) return value
    return Object.fromEntries(
      namesOf(value, this.nameOf).map(([key, name]) => [name, this.toWire(value[key])]),
    )
  }

  /** A conversion cannot always be undone, so a key that the `present` value has keeps its spelling. */
  toStored(given: unknown, present?: unknown): unknown {
    // For keys that have moved, as those of a list's items do.
    const elsewhere = this.spellingsIn(present, new Map())
    const convert = (value: unknown, held: unknown): unknown => {
      if (Array.isArray(value))
        return value.map((item, index) => convert(item, memberOf(plain(held), String(index))))
      if (!isObject(value) || value instanceof ExactNumber) return value
      const before = plain(held)
      const shown = isObject(before) ? namesOf(before, this.nameOf) : []
      const here = new Map(shown.map(([key, name]) => [name, key]))
      const keyOf: Rename = (name) =>
        this.declared.get(name) ?? here.get(name) ?? elsewhere.get(name) ?? this.newKey(name)
      return Object.fromEntries(
        namesOf(value, keyOf).map(([name, key]) => [
          key,
          convert(value[name], memberOf(before, key)),
        ]),
      )
    }
    return convert(given, present)
  }

  /** A JSON pointer into the stored form of `sent`, as a pointer into `sent` itself. */
  pointerIn(sent: unknown, pointer: string): string {
    let value = sent
    const names = pointer
      .split('/')
      .slice(1)
      .map((step) => {
        const key = step.replaceAll('~1', '/').replaceAll('~0', '~')
        const name = memberOf(value, key) === undefined ? this.nameOf(key) : key
        value = memberOf(value, name)
        return name
      })
    return pointerTo(...names)
  }

  /** It is stored as it came, unless its conversion would be shown under the same name. */
  private newKey(name: string): string {
    const key = inCase(name, this.storedCase)
    return isName(name) && this.nameOf(key) === name ? key : name
  }

  private spellingsIn(stored: unknown, found: Map<string, string>): Map<string, string> {
    const value = plain(stored)
    if (typeof value !== 'object' || value === null) return found
    if (isObject(value)) for (const key of Object.keys(value)) found.set(this.nameOf(key), key)
    for (const member of Object.values(value)) this.spellingsIn(member, found)
    return found
  }
}
