// Restores or erases as many of some trashed rows as the API's own operations will, and tells why the others stay.
import type { Call } from '../access/call.js'
import { stateOf } from '../cascade/state.js'
import { addCounts, typeOf } from '../cascade/tally.js'
import type { Counts } from '../definition/basic-types.js'
import type { TrashOptions } from '../definition/trash-service.js'
import { forceDelete } from '../erase/force-delete.js'
import { previewRemoval } from '../erase/preview.js'
import { hiddenFromAbove } from '../log/hiding-causes.js'
import type { LoadedResource, TableResource } from '../model/model.js'
import { NO_RELATED } from '../model/query.js'
import { JsonApiError } from '../protocol/errors.js'
import { findResources } from '../read/run/look-ups.js'
import { idsByType } from '../read/sources.js'
import type { Identifier } from '../protocol/documents.js'
import { transact } from '../transactions/transaction.js'
import { authorizeForceDelete } from '../write/actions/erasing.js'
import { actionsMeta } from '../write/actions/permitted-actions.js'
import { lockTargets, restoreResources } from '../write/actions/trashing.js'
import type { BinOutcome, WhyStaying } from './browser/answers.js'

const BATCH = 500

export type Ending = 'restore' | 'force-delete'

export interface Staying extends Identifier {
  why: WhyStaying
}

function trashedAmong(rows: readonly LoadedResource[], { table }: TableResource): LoadedResource[] {
  return rows.filter(({ record }) => stateOf(table, record) === 'trashed')
}

export class Sweep {
  readonly counts: Counts = {}
  /** Only a dry run gathers these. */
  readonly effects: BinOutcome['effects'] = []
  /** Rows that were hidden with a restored one, and whose unique value is taken. */
  private readonly leftBehind: Staying[] = []

  constructor(
    private readonly call: Call,
    private readonly ending: Ending,
    private readonly options: TrashOptions,
  ) {}

  /** One row's end can free another, so those that stay are tried again until none gets through. */
  async run(rows: readonly Identifier[]): Promise<Staying[]> {
    let tried = rows
    let waiting = await this.tryAll(tried)
    while (waiting.length < tried.length) {
      tried = waiting
      waiting = await this.tryAll(tried)
    }
    return [...waiting, ...this.leftBehind]
  }

  private async tryAll(rows: readonly Identifier[]): Promise<Staying[]> {
    const waiting: Staying[] = []
    for (const [resource, ids] of idsByType(this.call.api.registry, rows))
      for (let start = 0; start < ids.length; start += BATCH)
        waiting.push(
          ...(await this.tryBatch(resource as TableResource, ids.slice(start, start + BATCH))),
        )
    return waiting
  }

  private async tryBatch(resource: TableResource, batch: string[]): Promise<Staying[]> {
    const { call, ending } = this
    const { type, table, definition } = resource
    const found = await findResources(call, resource, batch, {
      trashed: 'only',
      related: NO_RELATED,
    })
    const ids = trashedAmong(found, resource).map(({ id }) => id)
    const hidden =
      ending === 'restore' ? await hiddenFromAbove(call, table, ids) : new Set<string>()
    const free = ids.filter((id) => !hidden.has(id))
    const meta = await actionsMeta(call, resource, free)
    // The host's own action of that name must not be got round.
    const isReplaced = definition.actions?.[ending] !== undefined
    const isAllowed = (id: string): boolean =>
      !isReplaced && (meta.get(id)?.actions as string[]).includes(ending)
    return [
      ...[...hidden].map((id): Staying => ({ type, id, why: 'hidden' })),
      ...free.filter((id) => !isAllowed(id)).map((id): Staying => ({ type, id, why: 'forbidden' })),
      ...(await this.attempt(resource, free.filter(isAllowed))),
    ]
  }

  /** One refusal refuses all the rows of an operation, so it is halved until the refused ones are alone. */
  private async attempt(resource: TableResource, ids: string[]): Promise<Staying[]> {
    if (ids.length === 0) return []
    try {
      return await (this.ending === 'restore'
        ? this.restore(resource, ids)
        : this.erase(resource, ids))
    } catch (error) {
      if (!(error instanceof JsonApiError) || error.statusCode >= 500) throw error
      const why = error.errors[0]?.code === 'still-referenced' ? 'referenced' : 'refused'
      if (ids.length === 1) return ids.map((id) => ({ type: resource.type, id, why }))
      const half = Math.ceil(ids.length / 2)
      const first = await this.attempt(resource, ids.slice(0, half))
      return [...first, ...(await this.attempt(resource, ids.slice(half)))]
    }
  }

  private async restore(resource: TableResource, ids: string[]): Promise<Staying[]> {
    const { type, table } = resource
    const named = ids.map((id) => ({ type, id }))
    const options = { ...this.options, skipConflicts: true }
    const { counts, skipped } = await transact(this.call, (call) =>
      restoreResources(call, resource, named, options),
    )
    addCounts(this.counts, counts)
    const waiting: Staying[] = []
    for (const row of skipped) {
      const isRoot = row.type === typeOf(this.call, table) && ids.includes(row.id)
      if (isRoot) waiting.push({ type, id: row.id, why: 'taken' })
      else this.leftBehind.push({ type: row.type, id: row.id, why: 'taken' })
    }
    return waiting
  }

  private async erase(resource: TableResource, ids: string[]): Promise<Staying[]> {
    const named = ids.map((id) => ({ type: resource.type, id }))
    const [counts, effects] = await transact(this.call, async (call) => {
      const locked = await lockTargets(call, resource, named, 'forceDelete', authorizeForceDelete)
      // A colleague may have restored one while its lock was awaited.
      const roots = trashedAmong(locked, resource)
      const preview = this.options.quiet
        ? await previewRemoval(call, resource.table, ids)
        : undefined
      const erased = roots.length > 0 ? await forceDelete(call, resource, roots, this.options) : {}
      return [erased, preview?.forceDeleteEffects ?? []] as const
    })
    addCounts(this.counts, counts)
    for (const { code, type, field, count } of effects) {
      const same = this.effects.find(
        (each) => each.code === code && each.type === type && each.field === field,
      )
      if (same) same.count += count
      else this.effects.push({ code, type, field, count })
    }
    return []
  }
}
