// Which properties get no field, and why.
import { readFileSync } from 'node:fs'
import type { EntityMetadata, EntityProperty } from '@mikro-orm/core'
import { banStorage } from '../../../definition/bannable.js'
import { trashStorage } from '../../../definition/soft-deletable.js'
import { wordsOf } from './names.js'
import { existingTrashColumn } from './trash-columns.js'

export const MAY_BE_SECRET = 'may be a secret'
export const MARKS_DELETED = 'it marks deleted rows; adopt it with softDeletable()'

/** Secrets that a number can hold. A number with another of the words, such as `token_count`, only counts them. */
const SECRET_NUMBERS =
  /\b(t?otp|pin|ssn|cv[cv]|secret|passcode|(card|security|verification) (number|no|code))$/
const SECRET_WORDS =
  /\b(pass|pwd|pw|hash(ed)?|digest|salt|t?otp|mfa|2fa|pin|ssn|cv[cv]|iban|jwt|cookies?|nonce|encrypted|signature|key|keys)\b/
const SECRET_PARTS =
  /passw|passphrase|passcode|secret|token|credential|(api|private|access)key|sessionid|card(number|no)|creditcard|socialsecurity|(recovery|backup|reset|verification|confirmation|security|auth|access|invite)code/

function looksSecret(name: string): boolean {
  const words = wordsOf(name)
  return SECRET_WORDS.test(words.join(' ')) || SECRET_PARTS.test(words.join(''))
}

export const isRelation = ({ kind }: EntityProperty): boolean =>
  kind !== 'scalar' && kind !== 'embedded'

/** The id, the plugin's own columns, and what the ORM adds by itself. */
export function isImplied(meta: EntityMetadata, prop: EntityProperty): boolean {
  const trash = trashStorage(meta)
  const own = [trash?.property, trash?.marker, ...Object.values({ ...banStorage(meta) })]
  return (
    own.includes(prop.name) ||
    Boolean(prop.embedded) ||
    prop.userDefined === false ||
    prop.name.endsWith('__inverse') ||
    prop.name === meta.root.discriminatorColumn ||
    (Boolean(prop.primary) && !meta.compositePK && !isRelation(prop))
  )
}

/** A guess from the names of the property, its column and its entity. */
export function holdsSecret(meta: EntityMetadata, prop: EntityProperty): boolean {
  if (isRelation(prop) || prop.runtimeType === 'boolean' || prop.runtimeType === 'Date')
    return false
  const names = [prop.name, ...(prop.fieldNames ?? [])]
  const words = names.map((name) => wordsOf(name).join(' '))
  if (prop.runtimeType === 'number' || prop.runtimeType === 'bigint')
    return words.some(
      (each) => SECRET_NUMBERS.test(each) || (/\b(token|code)$/.test(each) && looksSecret(each)),
    )
  // Beside a `value`, a `key` is only the name of a pair.
  const namesPair =
    prop.name === 'key' && ['value', 'values'].some((name) => name in meta.properties)
  if (namesPair) return looksSecret(meta.className)
  // As `value` in a table of API keys.
  if (words.some((each) => /^(value|code|data)$/.test(each)) && looksSecret(meta.className))
    return true
  const members = prop.kind === 'embedded' ? Object.values(prop.embeddedProps ?? {}) : []
  return (
    names.some(looksSecret) || members.some((member) => !member.hidden && holdsSecret(meta, member))
  )
}

/** Only the source says so, and a definition that named one would not compile. */
export function nonPublicMembers(file: string): Set<string> {
  const members = readFileSync(file, 'utf8').matchAll(
    /\b(?:private|protected) +(?:(?:readonly|override|declare|accessor|get) +)*([\w$]+)[!?:( ]/g,
  )
  return new Set([...members].map(([, name]) => name as string))
}

export function reasonToOmit(
  meta: EntityMetadata,
  prop: EntityProperty,
  nonPublic: Set<string>,
): string | undefined {
  const sqlType = prop.columnTypes?.[0] ?? ''
  if (prop.hidden) return 'hidden'
  if (!trashStorage(meta) && existingTrashColumn(meta)?.property === prop.name) return MARKS_DELETED
  if (holdsSecret(meta, prop)) return MAY_BE_SECRET
  if (nonPublic.has(prop.name)) return 'not public'
  if (prop.groups?.length) return 'in a serialization group'
  if (prop.lazy) return 'lazy'
  if (sqlType === 'bytea') return 'binary'
  if (sqlType === 'tsvector') return 'a search index'
  return undefined
}
