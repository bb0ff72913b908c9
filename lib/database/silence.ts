// A connection can fall silent without closing, as when a firewall forgets it or its server loses power. It would keep
// its place in the pool for good. A slow statement looks just the same, so a new connection asks the server which it is.
import { setTimeout as sleep } from 'node:timers/promises'
import {
  ignore,
  type PgClient,
  progressOf,
  runningQuery,
  siblingOf,
} from '../orm/connections/pg-client.js'
import { pooledClients } from '../orm/versions.js'
import { dropUseless } from './useless-connections.js'
import { DEFAULT_LIMITS } from '../protocol/limits.js'

/** Milliseconds without a byte before the server is asked, and again after it has answered. */
const QUIET = 250
const ASKING_TIMEOUT = 5000

/** The sessions of this role that could be the client's. A pooler hides the process id, which leaves the text. */
const SESSIONS = `
  from pg_stat_activity
  where usename = session_user and datname = current_database() and pid <> pg_backend_pid()
    and case when pg_backend_pid() = $1 then pid = $2 else starts_with($3, query) end`

/** Replicas may share an address, so one that lacks the session says nothing of it. */
const IS_AT_WORK = `
  select coalesce(bool_or(wait_event_type is distinct from 'Client'), pg_is_in_recovery()) as "isAtWork" ${SESSIONS}`

/** The server has not heard that the client is gone, and would keep its transaction's locks. */
const END_SESSION = `
  select pg_terminate_backend(pid) ${SESSIONS} and pid = $2
    and state like 'idle in transaction%' and state_change < now() - interval '${QUIET} ms'`

interface Suspect {
  client: PgClient
  /** What it had received when it was first seen waiting. */
  progress: number
}

const isStillQuiet = ({ client, progress }: Suspect): boolean => progressOf(client) === progress

function suspectsIn(server: object): Suspect[] {
  return pooledClients(server).busy.flatMap((client) => {
    const progress = progressOf(client)
    return progress === undefined ? [] : { client, progress }
  })
}

async function ask(witness: PgClient, text: string, { client }: Suspect): Promise<unknown[]> {
  const values = [witness.processID, client.processID, runningQuery(client)?.text]
  return (await witness.query({ text, values })).rows
}

async function dropForsaken(server: object, witness: PgClient, suspects: Suspect[]): Promise<void> {
  const forsaken: Suspect[] = []
  for (const suspect of suspects) {
    const [answer] = (await ask(witness, IS_AT_WORK, suspect)) as [{ isAtWork: boolean }]
    if (!answer.isAtWork) forsaken.push(suspect)
  }
  // An answer may be on its way.
  await sleep(QUIET)
  const silent = forsaken.filter(isStillQuiet)
  for (const { client } of silent) dropUseless(server, client)
  for (const suspect of silent) await ask(witness, END_SESSION, suspect)
}

/** A refusal in the server's own words, such as of too many connections, shows that it is there. */
async function isReachable(witness: PgClient): Promise<boolean> {
  return witness.connect().then(
    () => true,
    (error: Error) => {
      if ('severity' in error) throw error
      return false
    },
  )
}

async function examine(server: object): Promise<void> {
  const waiting = suspectsIn(server)
  await sleep(QUIET, undefined, { ref: false })
  const suspects = waiting.filter(isStillQuiet)
  if (!suspects[0]) return
  const witness = siblingOf(suspects[0].client, ASKING_TIMEOUT)
  try {
    if (await isReachable(witness)) await dropForsaken(server, witness, suspects)
    else for (const { client } of suspects.filter(isStillQuiet)) dropUseless(server, client)
  } finally {
    void witness.end().catch(ignore)
  }
}

/** The last examination of each pool, and whether it has yet to start. One runs at a time, and one may wait. */
const examinations = new WeakMap<object, { done: Promise<void>; isWaiting: boolean }>()

/** Drops, in the background, the pool's connections that wait for an answer which the server is not working on. */
export function dropSilentConnections(server: object): void {
  const last = examinations.get(server)
  if (last?.isWaiting) return
  const next = { isWaiting: true, done: Promise.resolve(last?.done) }
  next.done = next.done
    .then(() => {
      next.isWaiting = false
      return examine(server)
    })
    .catch(ignore)
  examinations.set(server, next)
}

/** For work that has no time limit of its own. Clear the interval when it ends. */
export function watchForSilence(server: object, connectionTimeout: number): NodeJS.Timeout {
  const patience = connectionTimeout || DEFAULT_LIMITS.connectionTimeout
  return setInterval(dropSilentConnections, patience, server).unref()
}
