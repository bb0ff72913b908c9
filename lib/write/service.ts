import { authorize } from '../access/authorize.js'
import { ambientManager } from '../database/transaction.js'
import type { Call } from '../access/call.js'
import { inTurn, joiningCall } from '../transactions/joining.js'
import { refreshLoadedState } from '../flush/loaded-state.js'
import type { Linkage } from '../protocol/documents.js'
import { parseQueryString } from '../protocol/query-string.js'
import { type IdentifierInput, parseLinkage, parseResource } from '../protocol/request-document.js'
import { parseListing, requireList } from '../read/parse/listing.js'
import { findResources, lookUp, trashedAtOwnUrl } from '../read/run/look-ups.js'
import { pageOf } from '../read/sources.js'
import type {
  AccountOptions,
  BanOptions,
  ChangeResult,
  DeletePreview,
  PurgeOptions,
  PurgeResult,
  RestoreResult,
  TrashOptions,
} from '../definition/trash-service.js'
import type { FieldsInput, Operations, UndoResult } from '../definition/operations.js'
import type { Id, ResourceRef, Row } from '../definition/basic-types.js'
import { DefinitionError } from '../definition/definition-error.js'
import type { Resource, TableResource } from '../model/model.js'
import { NO_RELATED } from '../model/query.js'
import { encode } from '../model/values/value-type.js'
import { asOneChange, keepsUndo, transactChange, withChangeId } from '../log/changes/change.js'
import { purge } from '../purge/purge.js'
import { retainedResources } from '../cascade/retention.js'
import { banAccount, bannableAccounts, unbanAccount } from './actions/banning.js'
import { deleteResource } from './delete.js'
import { forceDeleteResources, previewDelete } from './actions/erasing.js'
import { type Input, linkInput, type LinkMode, matchFields } from './changes/input.js'
import { checkReason, restoreResources, trashResources } from './actions/trashing.js'
import { undoChange } from './undo/undo.js'
import { writeResource } from './write.js'
import { relationshipWrite } from './write-types.js'
import { inContext } from '../orm/context.js'

type Ref = ResourceRef<unknown>
type Ids = Id | readonly Id[]

const RULES = { maxItems: Infinity }

export function named({ type }: Resource, ids: Ids): IdentifierInput[] {
  return [ids].flat().map((id) => ({ type, id: String(id) }))
}

function inputOf(resource: Resource, fields: FieldsInput): Input {
  return matchFields(
    resource,
    parseResource({ ...(encode(fields) as object), type: resource.type }, 'create', RULES),
  )
}

/** The routes' operations as methods. Each write is a transaction, or a savepoint in the caller's. */
export class Service implements Operations {
  constructor(private readonly origin: Call) {}

  /** Worked out for each use, since a service may be older than the transaction or request that it is used in. */
  private get call(): Call {
    return joiningCall(this.origin)
  }

  async find<E>(reference: ResourceRef<E>, id: Id): Promise<Row<E> | undefined> {
    const resource = this.origin.api.registry.get(reference)
    const [item] = await findResources(this.call, resource, [String(id)], {
      trashed: trashedAtOwnUrl(resource),
      related: NO_RELATED,
    })
    return item?.record as Row<E> | undefined
  }

  async list<E>(
    reference: ResourceRef<E>,
    query = '',
  ): Promise<{ records: Row<E>[]; total?: number }> {
    const resource = this.origin.api.registry.get(reference)
    await requireList(this.call, resource)
    const listing = await parseListing(
      this.call,
      resource,
      parseQueryString(query.replace(/^\?/, ''), ['filter', 'sort', 'page'], []),
    )
    const page = await lookUp(this.call, pageOf(resource, listing.query))
    const total = listing.singular
      ? undefined
      : (page.total ?? (listing.paging.describe(page).meta?.total as number | undefined))
    return { records: page.items.map(({ record }) => record as Row<E>), total }
  }

  async create(reference: Ref, fields: FieldsInput): Promise<string> {
    const resource = this.writable(reference, 'create')
    const { id } = await this.change(resource, (call) =>
      writeResource(call, {
        kind: 'create',
        resource,
        input: inputOf(resource, fields),
        options: {},
      }),
    )
    if (id === undefined)
      throw new Error(
        `A before hook of "${resource.type}" answered in place of the create, so there is no id.`,
      )
    return id
  }

  async update(reference: Ref, id: Id, fields: FieldsInput): Promise<void> {
    const resource = this.writable(reference, 'update')
    await this.change(resource, (call) =>
      writeResource(call, {
        kind: 'update',
        resource,
        id: String(id),
        input: inputOf(resource, fields),
        options: {},
      }),
    )
  }

  async delete(reference: Ref, id: Id, options: TrashOptions = {}): Promise<void> {
    const resource = this.writable(reference, 'delete')
    await this.change(resource, (call) => deleteResource(call, resource, String(id), options))
  }

  async updateRelationship(
    reference: Ref,
    id: Id,
    name: string,
    mode: LinkMode,
    data: Linkage,
  ): Promise<void> {
    const relationship = this.origin.api.registry.relationship(
      this.writable(reference, 'relate'),
      name,
    )
    if (!relationship.many && mode !== 'replace')
      throw new TypeError(`${name} is a to-one relationship, which can only be replaced.`)
    await this.change(relationship.source, (call) => {
      const link = linkInput(relationship, mode, parseLinkage(data, '/data', RULES), '')
      return writeResource(call, relationshipWrite(String(id), link))
    })
  }

  async trash(reference: Ref, ids: Ids, options: TrashOptions = {}): Promise<ChangeResult> {
    const resource = this.softDeletable(reference)
    return this.logged(resource, async (call) => ({
      counts: await trashResources(call, resource, named(resource, ids), options),
    }))
  }

  async restore(
    reference: Ref,
    ids: Ids,
    options: TrashOptions & { skipConflicts?: boolean } = {},
  ): Promise<RestoreResult> {
    const resource = this.softDeletable(reference)
    return this.logged(resource, (call) =>
      restoreResources(call, resource, named(resource, ids), options),
    )
  }

  async forceDelete(reference: Ref, ids: Ids, options: TrashOptions = {}): Promise<ChangeResult> {
    const resource = this.softDeletable(reference)
    return this.logged(resource, async (call) => ({
      counts: await forceDeleteResources(call, resource, named(resource, ids), options),
    }))
  }

  async previewDelete(reference: Ref, ids: Ids): Promise<DeletePreview> {
    const resource = this.softDeletable(reference)
    return previewDelete(this.call, resource, named(resource, ids))
  }

  async purge(options: PurgeOptions = {}): Promise<PurgeResult> {
    const resources =
      options.resources?.map((reference) => this.softDeletable(reference)) ??
      retainedResources(this.origin.api.registry)
    for (const { type, softDelete, definition } of resources) {
      if (softDelete?.retentionDays === undefined)
        throw new DefinitionError(
          `Resource "${type}"`,
          'nothing of it ever expires. Set softDelete.retentionDays.',
        )
      await authorize(this.call, definition.policy?.purge, {}, `purge ${type}`)
    }
    const call = asOneChange(this.call)
    const result = await purge(call, resources, checkReason(options))
    if (!options.dryRun) await this.refresh(call, resources)
    return result
  }

  async ban(userId: Id, options: BanOptions): Promise<ChangeResult> {
    const accounts = bannableAccounts(this.origin, options.resource)
    return this.logged(accounts, async (call) => ({
      counts: await banAccount(call, accounts, String(userId), options),
    }))
  }

  async unban(userId: Id, options: TrashOptions & AccountOptions = {}): Promise<RestoreResult> {
    const accounts = bannableAccounts(this.origin, options.resource)
    return this.logged(accounts, (call) => unbanAccount(call, accounts, String(userId), options))
  }

  async undo(changeId: string, options: TrashOptions = {}): Promise<UndoResult> {
    const { api } = this.origin
    if (!keepsUndo(api))
      throw new DefinitionError(
        'undo()',
        'the log keeps no changes. Pass defineAuditEntity({ undo: true }) as the audit option, and migrate.',
      )
    const resources = [...api.registry.resources.values()]
    return this.logged(resources, (call) => undoChange(call, String(changeId), options))
  }

  /** The same as `change`, with the change's id in the result. */
  protected async logged<T extends object>(
    resources: Resource | Resource[],
    work: (call: Call) => Promise<T>,
  ): Promise<T & { changeId?: string }> {
    const call = asOneChange(this.call)
    return withChangeId(call, await this.change(resources, work, call))
  }

  protected change<T>(
    resources: Resource | Resource[],
    work: (call: Call) => Promise<T>,
    call = asOneChange(this.call),
  ): Promise<T> {
    return inTurn(call, async () => {
      const result = await transactChange(call, work)
      await this.refresh(call, [resources].flat())
      return result
    })
  }

  protected refresh(call: Call, resources: readonly Resource[]): Promise<void> {
    const holders = [inContext(this.origin.em), ambientManager(call.em) ?? []].flat()
    return refreshLoadedState(
      call,
      resources.flatMap(({ table }) => table ?? []),
      holders,
    )
  }

  protected softDeletable(reference: Ref): TableResource {
    const resource = this.origin.api.registry.get(reference)
    if (!resource.softDelete)
      throw new DefinitionError(
        `Resource "${resource.type}"`,
        'it is not soft-deletable. Call softDeletable() on its entity.',
      )
    return resource as TableResource
  }

  private writable(reference: Ref, method: 'create' | 'update' | 'delete' | 'relate'): Resource {
    const resource = this.origin.api.registry.get(reference)
    if (resource.store && !resource.store[method])
      throw new DefinitionError(
        `Resource "${resource.type}"`,
        `its store cannot do this. Give it a ${method} method.`,
      )
    return resource
  }
}
