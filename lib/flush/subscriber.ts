import type {
  Collection,
  EventArgs,
  EventSubscriber,
  FlushEventArgs,
  TransactionEventArgs,
} from '@mikro-orm/core'
import type { EntityManager } from '@mikro-orm/postgresql'
import type { Api } from '../access/call.js'
import { commitSubscriber } from '../database/after-commit.js'
import type { AnyRecord } from '../model/model.js'
import {
  divertRemovals,
  divertReplacements,
  refuseLateRemovals,
} from './removals/divert-removals.js'
import { isHeard, setListeners } from '../log/changes/changed-hook.js'
import { announceFlush } from './flushed-rows.js'
import { Flush } from './flush.js'
import { divertLinkChanges, hideTrashedLinks } from './removals/link-collections.js'
import { formerMembers, removalsOf } from './removals/removal.js'
import { divertUnloaded } from './removals/unloaded-collections.js'
import { flattenKeys, queuesOf } from '../orm/versions.js'
import { maskFromCascade, stopMasking } from '../orm/unit-of-work/cascade-masks.js'
import { subscribeOwn } from '../orm/flushes.js'
import {
  changedCollections,
  forgetTakenOver,
  resumeTakenOver,
  storedMembers,
} from '../orm/unit-of-work/collections.js'
import { tenantsOfEntities } from '../database/citus/flushed-tenants.js'
import { isOnCitus } from '../database/citus/tables.js'
import { inTenants, type Tenant } from '../database/citus/tenant.js'
import { pendingChanges } from '../orm/unit-of-work/identity-map.js'

/** Holds every flush on the ORM to the cascade's rule, the host's own included. */
class CascadeSubscriber implements EventSubscriber {
  apis: Api[] = []
  readonly closed = new WeakSet<Api>()
  private readonly flushes = new WeakMap<object, Flush>()
  /** The changed collections of each flush that the `changed` hook is to hear of. */
  private readonly heard = new WeakMap<object, Collection<AnyRecord>[]>()
  /** On Citus, whose rows each flush writes. */
  private readonly tenants = new WeakMap<object, Map<number, Tenant>>()

  beforeFlush({ em, uow }: FlushEventArgs): void {
    const flush = new Flush(em as EntityManager, this.apis, this.flushes.get(em))
    this.flushes.set(em, flush)
    stopMasking(uow)
    resumeTakenOver(uow)
    const { removed, orphaned } = queuesOf(uow)
    if (removed.size + orphaned.size === 0) return
    const { entities, masked } = divertRemovals(em as EntityManager, uow)
    maskFromCascade(uow, masked)
    for (const entity of entities) flush.removed.add(entity)
    flush.removals.push(...removalsOf(em as EntityManager, entities))
  }

  onFlush({ em, uow }: FlushEventArgs): Promise<void> | undefined {
    stopMasking(uow)
    refuseLateRemovals(uow)
    flattenKeys(uow)
    if (isHeard(em as EntityManager)) this.heard.set(em, changedCollections(uow))
    const flush = this.flushes.get(em)
    if (flush && isOnCitus(em as EntityManager))
      this.noteTenants(em as EntityManager, flush, changedCollections(uow))
    for (const collection of divertReplacements(uow))
      flush?.replaced.push(formerMembers(em as EntityManager, collection))
    flush?.links.push(...divertLinkChanges(em as EntityManager, uow))
    const unloaded = changedCollections(uow).filter(
      (collection) => collection.property.kind === '1:m' && storedMembers(collection) === undefined,
    )
    flush?.replacements.push(...divertUnloaded(em as EntityManager, uow))
    if (unloaded.length === 0) return undefined
    return this.continueWith(flush, (each) => each.noteDetached(unloaded))
  }

  afterTransactionStart({ em, transaction }: TransactionEventArgs): Promise<void> | undefined {
    return this.continueWith(this.flushes.get(em), (flush) => flush.begin(transaction as object))
  }

  beforeCreate(args: EventArgs<AnyRecord>): Promise<void> | undefined {
    return this.beforeWrite(args)
  }

  beforeUpdate(args: EventArgs<AnyRecord>): Promise<void> | undefined {
    return this.beforeWrite(args)
  }

  beforeDelete(args: EventArgs<AnyRecord>): Promise<void> | undefined {
    return this.beforeWrite(args)
  }

  /** The last moment inside a transaction that the flush opened itself. */
  beforeTransactionCommit({ em, uow }: TransactionEventArgs): Promise<void> | undefined {
    if (uow) forgetTakenOver(uow)
    return this.finish(em)
  }

  afterFlush({ em, uow }: FlushEventArgs): Promise<void> | undefined {
    forgetTakenOver(uow)
    return this.finish(em)
  }

  private beforeWrite({ em, changeSet }: EventArgs<AnyRecord>): Promise<void> | undefined {
    return (
      changeSet && this.continueWith(this.flushes.get(em), (flush) => flush.beforeWrite(changeSet))
    )
  }

  private noteTenants(
    em: EntityManager,
    flush: Flush,
    collections: readonly Collection<AnyRecord>[],
  ): void {
    const written = pendingChanges(em).map(({ entity }) => entity)
    const owners = collections.map(({ owner }) => owner as AnyRecord)
    this.tenants.set(flush, tenantsOfEntities(em, [...written, ...flush.removed, ...owners]))
  }

  private continueWith(
    flush: Flush | undefined,
    step: (flush: Flush) => Promise<void> | undefined,
  ): Promise<void> | undefined {
    if (!flush) return undefined
    const tenants = this.tenants.get(flush)
    return tenants ? inTenants(tenants, () => step(flush)) : step(flush)
  }

  private finish(em: object): Promise<void> | undefined {
    const flush = this.flushes.get(em)
    this.flushes.delete(em)
    const collections = this.heard.get(em)
    this.heard.delete(em)
    return this.continueWith(flush, (each) =>
      collections
        ? announceFlush(this.apis[0] as Api, em as EntityManager, collections, () => each.finish())
        : each.finish(),
    )
  }
}

const subscribers = new WeakMap<object, CascadeSubscriber>()

/** Subscribes once for each ORM, however often the plugin is registered on it. Returns what to call when this API closes. */
export function subscribe(api: Api): () => void {
  const { em } = api.options.orm
  let subscriber = subscribers.get(em.config)
  if (!subscriber) {
    subscribers.set(em.config, (subscriber = new CascadeSubscriber()))
    subscribeOwn(em, subscriber)
    subscribeOwn(em, commitSubscriber)
    hideTrashedLinks(em)
  }
  const { apis, closed } = subscriber
  subscriber.apis = [...apis.filter((other) => !closed.has(other)), api]
  setListeners(em, subscriber.apis)
  // The ORM may outlive the server, so a closed API serves on until another takes its place.
  return () => void closed.add(api)
}
