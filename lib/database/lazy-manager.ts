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

const LAZY = Symbol('jsonapi.manager')

/** One getter for all. V8 puts each new one in the old generation, where it would keep its whole request alive. */
const LAZY_EM: PropertyDescriptor = {
  enumerable: true,
  configurable: true,
  get(this: { [LAZY]: LazyManager }) {
    return this[LAZY].em
  },
  set(this: object, value: EntityManager) {
    Object.defineProperty(this, 'em', { value, writable: true })
  },
}

/** Gives the object an `em` of its own, which a spread copies. */
export function withManager<T extends object>(
  target: T & { em?: EntityManager; [LAZY]?: LazyManager },
  manager: Manager,
): T & { em: EntityManager } {
  if (manager instanceof LazyManager) {
    target[LAZY] = manager
    Object.defineProperty(target, 'em', LAZY_EM)
  } else target.em = manager
  return target as T & { em: EntityManager }
}
