import type { EntityManager } from '@mikro-orm/postgresql'

/** A request's EntityManager, forked when something first needs it. A plain read needs only its settings. */
export class LazyManager {
  private fork: EntityManager | undefined

  /** `blank` is what a fork would be like. Many requests share it, so it must stay as it is. */
  constructor(private readonly blank: EntityManager) {}

  get em(): EntityManager {
    return (this.fork ??= this.blank.fork())
  }

  /** To read from or to fork, and never to change. */
  get settings(): EntityManager {
    return this.fork ?? this.blank
  }
}

export type Manager = EntityManager | LazyManager
