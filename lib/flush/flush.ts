// One flush, from its first write to the settling of its cascades.
import { ChangeSetType, type Collection, type EntityMetadata } from '@mikro-orm/core'
import type { EntityManager } from '@mikro-orm/postgresql'
import { type Api, Call } from '../access/call.js'
import { callBehind, callOwning, transact } from '../transactions/transaction.js'
import { cascadeGraph, type Edge } from '../model/cascade-graph.js'
import type { AnyRecord, Resource } from '../model/model.js'
import { raw } from '../sql/sql.js'
import type { Change } from './flush-changes.js'
import { AssignedStates } from './assigned-states.js'
import { addLinks, type LinkChange, trashLinks } from './removals/link-collections.js'
import { refreshLoadedState } from './loaded-state.js'
import { type Removal, trashRemoved } from './removals/removal.js'
import { RowsByTable } from './rows-by-table.js'
import { Settlement } from './settlement.js'
import { loadedFromSchema, metaOf } from '../orm/versions.js'
import { Returns } from './returns.js'
import { replaceMembers, type Replacement } from './removals/unloaded-collections.js'
import { hasPrimaryKey } from '../orm/unit-of-work/entity-keys.js'
import { dropFromIdentityMap, pendingChanges } from '../orm/unit-of-work/identity-map.js'

/** A tenant's schema; undefined for that of the EntityManager. */
type Schema = string | undefined

const SAVEPOINT = 'jsonapi_flush'

const isDelete = ({ type }: Change): boolean =>
  type === ChangeSetType.DELETE || type === ChangeSetType.DELETE_EARLY

export class Flush {
  /** The soft-deletable entities that the host removed, which the flush trashes instead. */
  readonly removed = new Set<AnyRecord>()
  readonly removals: Removal[] = []
  /** The former members of collections that were replaced without being loaded. */
  readonly replaced: Removal[] = []
  /** The changes to many-to-many collections whose link rows are soft-deletable. */
  readonly links: LinkChange[] = []
  /** The other collections that were replaced without being loaded, if they may have hidden members. */
  readonly replacements: Replacement[] = []
  /** The transaction that the flush has joined, if any. */
  private readonly joined: object | undefined
  /** The request whose transaction that is; undefined for the host's own, and for a job's. */
  private readonly requestCall: Call | undefined
  private readonly settlements = new Map<Schema, Settlement>()
  private readonly changes = new Set<Change>()
  private readonly trashedEarly = new Set<Removal>()
  /** Collections whose former members wait for a transaction to be locked in. */
  private unlocked: readonly Collection<AnyRecord>[] = []
  private started = false
  private hasSavepoint = false

  /** `failed` is an earlier flush that broke off. What it wrote is still there if its transaction is. */
  constructor(
    private readonly em: EntityManager,
    private readonly apis: readonly Api[],
    failed?: Flush,
  ) {
    this.joined = em.getTransactionContext<object>()
    const call = this.joined && callBehind(em)
    this.requestCall = call?.trusted ? undefined : call
    if (!failed?.hasSavepoint || failed.joined !== this.joined) return
    for (const [schema, { hiding, mayReturn }] of failed.settlements) {
      this.settlementIn(schema).hiding.addAll(hiding)
      this.settlementIn(schema).mayReturn.addAll(mayReturn)
    }
  }

  /** The ORM takes the key from the former members of a collection that was not loaded, without a change set. */
  async noteDetached(collections: readonly Collection<AnyRecord>[], em = this.em): Promise<void> {
    if (!em.isInTransaction()) this.unlocked = collections
    for (const { owner, property } of collections) {
      const follows = ({ child, column }: Edge): boolean =>
        child.meta.root === property.targetMeta?.root && column.property === property.mappedBy
      await this.noteChildren(owner, cascadeGraph(this.em).edges.filter(follows), em)
    }
  }

  /** Locks those members in a transaction that the flush has opened itself, which no write may precede. */
  async begin(transaction: object): Promise<void> {
    const collections = this.unlocked
    this.unlocked = []
    if (collections.length === 0) return
    // The flush's EntityManager is not in the transaction yet.
    const em = this.em.fork({ disableContextResolution: true })
    em.setTransactionContext(transaction)
    try {
      await this.noteDetached(collections, em)
    } catch (error) {
      // The ORM would leave it open. If this fails too, the first error says why.
      await em.rollback().catch(() => undefined)
      throw error
    }
  }

  /** The first write of a flush checks all of its rows at once. */
  beforeWrite(change: Change): Promise<void> | undefined {
    if (this.concerns(change.meta)) this.changes.add(change)
    const early =
      change.type === ChangeSetType.CREATE
        ? this.removals.filter(
            (each) => each.table.meta.root === change.meta.root && !this.trashedEarly.has(each),
          )
        : []
    if (this.started && early.length === 0) return undefined
    return this.undoingOnFailure(async () => {
      if (!this.started) await this.start()
      if (early.length > 0) await this.trashEarly(early)
    })
  }

  /** After the flush's last write, and inside its transaction. */
  finish(): Promise<void> | undefined {
    const removals = [...this.removals, ...this.replaced]
    const noted = this.changes.size + this.settlements.size + this.removed.size
    const isIdle = noted === 0 && !this.hasWritesLeft() && !this.hasSavepoint
    return isIdle ? undefined : this.settleAll(removals)
  }

  private async settleAll(removals: readonly Removal[]): Promise<void> {
    await this.undoingOnFailure(async () => {
      await this.note('after writing')
      if (this.hasWritesLeft())
        await transact(this.callIn(undefined), (call) => this.settle(call.em, removals))
    })
    if (this.hasSavepoint) await this.run(`release savepoint ${SAVEPOINT}`)

    const changed = [...this.unsettled(), ...removals.map(({ table }) => table)]
    changed.push(...this.links.map(({ link }) => link.pivotTable))
    if (changed.length > 0) await refreshLoadedState(this.callIn(undefined), changed, [this.em])
    // As after a real delete; `findOne` by key would answer from there, past the trash filter.
    for (const entity of this.removed) dropFromIdentityMap(this.em, entity)
  }

  private async start(): Promise<void> {
    this.started = true
    const changes = pendingChanges(this.em).filter(({ meta }) => this.concerns(meta))
    for (const change of changes) this.changes.add(change)
    // The database may take their key from the children of a banned user who is deleted for good.
    for (const { entity, meta } of changes.filter(isDelete)) {
      const edges = cascadeGraph(this.em).edges.filter(
        ({ parent }) => parent.ban && parent.meta.root === meta.root,
      )
      await this.noteChildren(entity, edges)
    }
    await this.note('before writing')
  }

  private async note(when: 'before writing' | 'after writing'): Promise<void> {
    const changes = [...this.changes].filter((change) => !isDelete(change))
    const schemaOf = ({ entity }: Change): Schema => this.schemaOf(entity)
    for (const schema of new Set(changes.map(schemaOf))) {
      const own = changes.filter((change) => schemaOf(change) === schema)
      const shared = changes.filter(({ meta }) => hasOwnSchema(meta))
      const call = this.callIn(schema, own[0]?.meta)
      await this.settlementIn(schema).note(call, own, [...shared, ...own], when)
    }
    if (when === 'before writing' && this.joined && this.hasWritesLeft()) {
      await this.run(`savepoint ${SAVEPOINT}`)
      this.hasSavepoint = true
    }
    for (const [schema, settlement] of this.settlements)
      await settlement.revokeTokens(this.callIn(schema))
  }

  /** For a parent whose children may lose their key to it. */
  private async noteChildren(parent: object, edges: readonly Edge[], em = this.em): Promise<void> {
    if (!hasPrimaryKey(parent)) return
    const schema = this.schemaOf(parent)
    for (const edge of edges) {
      const call = this.callIn(schema, undefined, em)
      await this.settlementIn(schema).noteOrphans(call, edge, RowsByTable.idOf(parent))
    }
  }

  /**
   * A new row may take the unique value of one that is being removed from the same table, so that goes first.
   * Its cascade is settled again at the end, for the rows that the flush adds to it or moves out of it.
   */
  private async trashEarly(removals: readonly Removal[]): Promise<void> {
    await transact(this.callIn(undefined), async ({ em }) => {
      for (const removal of removals) {
        const settlement = this.settlementIn(this.normalized(removal.table.meta, removal.schema))
        settlement.hiding.add(removal.table.base, await this.trash(em, removal))
        settlement.mayReturn.addAll(settlement.moved)
        this.trashedEarly.add(removal)
      }
    })
  }

  private async settle(em: EntityManager, removals: readonly Removal[]): Promise<void> {
    // The ORM opens no transaction when it has nothing left to write.
    await this.noteDetached(this.unlocked, em)
    for (const each of this.replacements) {
      const schema = this.schemaOf(each.collection.owner)
      await replaceMembers(this.callIn(schema, each.relation.target.meta, em), each)
    }
    for (const [schema, settlement] of this.settlements)
      await settlement.hide(this.callIn(schema, settlement.tables[0]?.meta, em))
    for (const removal of removals) await this.trash(em, removal)
    for (const [schema, settlement] of this.settlements)
      await settlement.bringBack(this.callIn(schema, settlement.tables[0]?.meta, em))
    for (const write of [trashLinks, addLinks])
      for (const change of this.links)
        await write(this.callIn(this.schemaOf(change.owner), change.link.pivot, em), change)
  }

  /** `em` is not the flush's own, so that hooks can flush while this flush is under way. */
  private async trash(em: EntityManager, removal: Removal): Promise<string[]> {
    const { meta } = removal.table
    const schema = this.normalized(meta, removal.schema)
    const call = this.callIn(schema, meta, em)
    const ids = await trashRemoved(call, removal, 'later')
    if (ids.length > 0) this.settlementIn(schema).trashed.add(removal.table.base, ids)
    await call.em.flush()
    return ids
  }

  /** The host may catch a refusal and commit its transaction, which must then hold nothing of this flush. */
  private async undoingOnFailure(work: () => Promise<void>): Promise<void> {
    try {
      await work()
    } catch (error) {
      if (this.hasSavepoint) {
        this.hasSavepoint = false
        // If this fails too, so has the transaction, and the first error says why.
        await this.run(`rollback to savepoint ${SAVEPOINT}`)
          .then(() => this.run(`release savepoint ${SAVEPOINT}`))
          .catch(() => undefined)
      }
      throw error
    }
  }

  private run(statement: string): Promise<unknown> {
    return this.callIn(undefined).db.run(raw(statement))
  }

  private hasWritesLeft(): boolean {
    const { removals, replaced, links, replacements } = this
    return [removals, replaced, links, replacements, this.unsettled()].some(
      ({ length }) => length > 0,
    )
  }

  private unsettled(): Settlement['tables'] {
    return [...this.settlements.values()].flatMap(({ tables }) => tables)
  }

  private concerns({ root }: EntityMetadata): boolean {
    // Outside a cascade, a row's trash column matters only to the policy of a request.
    const isGuarded = ({ table }: Resource): boolean =>
      table?.meta.root === root && Boolean(table.ban ?? (this.requestCall && table.trash))
    const { edges, restrictions } = cascadeGraph(this.em)
    return (
      this.apis.some(
        ({ users, registry }) =>
          users?.table?.meta.root === root || [...registry.resources.values()].some(isGuarded),
      ) ||
      [...edges, ...restrictions].some(
        ({ parent, child }) => parent.meta.root === root || child.meta.root === root,
      )
    )
  }

  private settlementIn(schema: Schema): Settlement {
    const known = this.settlements.get(schema)
    if (known) return known
    const returns = this.requestCall && new Returns(this.requestCall)
    const assignedStates = this.requestCall?.api.audit && new AssignedStates(this.requestCall)
    const settlement = new Settlement(this.apis, this.removed, returns, assignedStates)
    this.settlements.set(schema, settlement)
    return settlement
  }

  private schemaOf(entity: object): Schema {
    const [meta, schema] = [metaOf(entity), loadedFromSchema(entity)]
    return this.normalized(meta, schema)
  }

  private normalized(meta: EntityMetadata, schema: Schema): Schema {
    const usual = this.em.schema ?? this.em.config.get('schema') ?? 'public'
    return hasOwnSchema(meta) || schema === usual || !schema ? undefined : schema
  }

  /** A job's call in that schema, through the registration that serves the entity. */
  private callIn(schema: Schema, meta?: EntityMetadata, em = this.em): Call {
    const serves = (api: Api): boolean =>
      [...api.registry.resources.values()].some(
        (resource) => resource.table && resource.table.meta.root === meta?.root,
      )
    const { user = null, userId = null } = callOwning(em)?.caller ?? {}
    return new Call(
      this.apis.find(serves) ?? (this.apis[0] as Api),
      { request: undefined, user, userId },
      schema
        ? em.fork({ schema, keepTransactionContext: true, disableContextResolution: true })
        : em,
    )
  }
}

function hasOwnSchema({ schema }: EntityMetadata): boolean {
  return schema !== undefined && schema !== '*'
}
