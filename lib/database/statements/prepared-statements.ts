// Which statements are prepared. One that recurs is, and the one that was used longest ago makes room for it.
import { randomBytes } from 'node:crypto'
import { closePrepared, type PgClient } from '../../orm/connections/pg-client.js'
import { digest } from '../../protocol/headers/etag.js'
import { type Pinned, pinColumnTypes } from './parameter-types.js'

export const STATEMENT_PREFIX = 'jsonapi_'

const MAX_PREPARED = 300
/** Characters of all prepared texts. A connection's memory on the server is about a hundred times that. */
const MAX_TOTAL_LENGTH = 200_000
const MAX_TEXT_LENGTH = 20_000
const MAX_CANDIDATES = 1000
const USES_BEFORE_PREPARING = 3

export interface Prepared extends Pinned {
  name: string
  lastUse: number
}

/** Both are by text, which holds placeholders and no values. */
const prepared = new Map<string, Prepared>()
const candidates = new Map<string, number>()
let totalLength = 0
let clock = 0
let removals = 0
/** Makes texts new to PgBouncer, which shares prepared statements by their text and would hand back a stale one. */
let revision = ''

function remove(text: string): void {
  if (!prepared.delete(text)) return
  totalLength -= text.length
  removals++
}

function leastRecentlyUsed(): string {
  return [...prepared].reduce((a, b) => (a[1].lastUse < b[1].lastUse ? a : b))[0]
}

function hasRecurred(text: string): boolean {
  const uses = (candidates.get(text) ?? 0) + 1
  if (uses === USES_BEFORE_PREPARING) return candidates.delete(text)
  if (candidates.size >= MAX_CANDIDATES) candidates.clear()
  candidates.set(text, uses)
  return false
}

function admit(text: string, parameterCount: number): Prepared {
  while (prepared.size >= MAX_PREPARED || totalLength + text.length > MAX_TOTAL_LENGTH)
    remove(leastRecentlyUsed())
  const pinned = pinColumnTypes(text + revision, parameterCount)
  const entry = { ...pinned, name: STATEMENT_PREFIX + digest(pinned.text), lastUse: 0 }
  prepared.set(text, entry)
  totalLength += text.length
  return entry
}

/** Counts one use of the text. Undefined while it is not worth preparing. */
export function preparedFor(text: string, parameterCount: number): Prepared | undefined {
  let entry = prepared.get(text)
  if (!entry && text.length <= MAX_TEXT_LENGTH && hasRecurred(text))
    entry = admit(text, parameterCount)
  if (entry) entry.lastUse = ++clock
  return entry
}

/** For a statement that a migration may have made stale. If it recurs, it is prepared afresh. */
export function forgetPrepared(text: string): void {
  remove(text)
  revision = `\n/* ${randomBytes(6).toString('hex')} */`
}

const removalsSeen = new WeakMap<PgClient, number>()

/** Frees on the server what has been removed since this connection was last used. */
export function closeRemoved(client: PgClient | undefined): void {
  if (!client?.readyForQuery || (removalsSeen.get(client) ?? 0) === removals) return
  removalsSeen.set(client, removals)
  const kept = new Set([...prepared.values()].map(({ name }) => name))
  closePrepared(client, (name) => name.startsWith(STATEMENT_PREFIX) && !kept.has(name))
}
