import type { EntityManager } from '@mikro-orm/postgresql'

/** The EntityManager that this one now stands for: that of the open transaction or request, or else itself. */
export const inContext = (em: EntityManager): EntityManager => em.getContext(false)

/** The same, but the ORM throws for its global EntityManager unless the host has allowed that. */
export const inOwnContext = (em: EntityManager): EntityManager => em.getContext()
