import { isMemberName } from '../../../protocol/member-names.js'
import { isIdentifier } from '../code.js'

/** JavaScript's own words, and the names that generated files use for other things. */
const RESERVED =
  `arguments await break case catch class const continue debugger default delete do else enum eval
  export exports extends false finally for function if implements import in instanceof interface let module new null
  package private protected public require return static super switch this throw true try typeof undefined var void
  while with yield defineResource defineStoreResource queryInMemory softDeletable uniqueAmongLive JsonApiOptions
  kept store randomUUID`.split(/\s+/)

const UNCOUNTED =
  /(staff|news|series|species|data|media|people|children|equipment|information|feedback)$/
const IRREGULAR: Record<string, string> = { person: 'people', child: 'children' }

/** The name's words in lower-case ASCII. */
export function wordsOf(name: string): string[] {
  const spaced = name
    .normalize('NFKD')
    .replace(/\p{M}/gu, '')
    .replace(/([a-z\d])([A-Z])|([A-Z])([A-Z][a-z])/g, '$1$3 $2$4')
  return spaced.toLowerCase().match(/[a-z\d]+/g) ?? []
}

export function camel(name: string): string {
  const capitalized = (word: string): string => word.charAt(0).toUpperCase() + word.slice(1)
  return wordsOf(name)
    .map((word, index) => (index > 0 ? capitalized(word) : word))
    .join('')
}

function plural(word: string): string {
  if (UNCOUNTED.test(word)) return word
  if (Object.hasOwn(IRREGULAR, word)) return IRREGULAR[word] as string
  if (/[^aeiou]y$/.test(word)) return `${word.slice(0, -1)}ies`
  if (word.endsWith('sis')) return `${word.slice(0, -2)}es`
  if (/(ss|us|alias|x|z|ch|sh)$/.test(word)) return `${word}es`
  return word.endsWith('s') ? word : `${word}s`
}

/** `FilmCategory` gives `film-categories`. */
export function typeFor(className: string): string {
  const words = wordsOf(className.replace(/(?<=.)Entity$/, ''))
  return [...words.slice(0, -1), plural(words.at(-1) ?? 'record')].join('-')
}

/** Hands out each name once. */
export class Names {
  private readonly taken: Set<string>

  constructor(taken: Iterable<string>) {
    this.taken = new Set(taken)
  }

  has(name: string): boolean {
    return this.taken.has(name)
  }

  /** The first choice that is free, or else the last with a number. */
  claim(...choices: string[]): string {
    let name = choices.find((choice) => !this.taken.has(choice))
    for (let number = 2; name === undefined || this.taken.has(name); number++)
      name = `${choices.at(-1)}${number}`
    this.taken.add(name)
    return name
  }
}

export class Variables extends Names {
  constructor() {
    super(RESERVED)
  }

  /** A variable of this name, or else with the suffix. */
  declare(name: string, suffix: string): string {
    const valid = isIdentifier(name) ? name : `_${camel(name)}`
    return this.claim(valid, valid + suffix)
  }
}

/** Whether a field can keep its property's name. A relationship's is also a segment of its URL. */
export function servesAsField(name: string, isRelation: boolean): boolean {
  if (['id', 'type'].includes(name) || name in Object.prototype) return false
  return isMemberName(name) && (!isRelation || /^[\w-]+$/.test(name))
}
