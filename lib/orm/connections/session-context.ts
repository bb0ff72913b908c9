// MikroORM 7's session context: the role and the settings by which row-level security knows the caller.
import type { EntityManager } from '@mikro-orm/postgresql'

interface WithSession {
  getSessionContext?(): object | undefined
}

/**
 * The session that a transaction has to set, because the connection does not come with it. With
 * `sessionContext: 'connection'` a checkout sets that of the ambient EntityManager, which need not be this one.
 */
export function sessionToSet(em: EntityManager): object | undefined {
  const session = (em as WithSession).getSessionContext?.()
  if (!session || em.config.get('sessionContext' as never) !== 'connection') return session
  const ambient = em.config.get('context')(em.name) as WithSession | undefined
  const isSet = JSON.stringify(ambient?.getSessionContext?.()) === JSON.stringify(session)
  return isSet ? undefined : session
}
