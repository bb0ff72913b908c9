// Which entities get a resource, and under what names.
import { join } from 'node:path'
import type { EntityMetadata } from '@mikro-orm/core'
import { allMetadata } from '../../../orm/versions.js'
import { AUDIT_PROPERTIES } from '../../../log/audit-entity.js'
import { CommandError } from '../../command.js'
import type { Binding } from '../code.js'
import type { EntityExport } from './entity-modules.js'
import { holdsSecret } from './omissions.js'
import { camel, Names, typeFor, type Variables } from './names.js'
import type { Listed, PlannedResource } from './plan.js'
import { type Orm, refusalOf } from './trial.js'

export function entitiesOf(orm: Orm): EntityMetadata[] {
  const isOwnTable = (meta: EntityMetadata): boolean =>
    !meta.embeddable &&
    (!meta.abstract || Boolean(meta.discriminatorColumn)) &&
    // The ORM makes up an entity for each plain many-to-many.
    !(meta.pivotTable && meta.className === meta.tableName)
  return allMetadata(orm.getMetadata())
    .filter(isOwnTable)
    .sort((left, right) => left.className.localeCompare(right.className, 'en'))
}

export const isAuditLog = ({ properties }: EntityMetadata): boolean =>
  AUDIT_PROPERTIES.every((name) => name in properties)

export const isReadOnly = (meta: EntityMetadata): boolean =>
  Boolean(meta.readonly || (meta as { view?: unknown }).view) || isAuditLog(meta)

/** By its class, table or type. */
export function entityNamed(entities: readonly EntityMetadata[], name: string): EntityMetadata {
  const found =
    entities.find(({ className }) => className === name) ??
    entities.find(({ className, tableName }) =>
      [className.toLowerCase(), tableName, typeFor(className)].includes(name.toLowerCase()),
    )
  if (found) return found
  const known = entities.map(({ className }) => className).join(', ')
  throw new CommandError(`There is no entity "${name}". Use one of: ${known}.`)
}

function reasonToSkip(
  orm: Orm,
  meta: EntityMetadata,
  { value }: EntityExport,
  isNamed: boolean,
): string | undefined {
  if (isAuditLog(meta) && !isNamed)
    return 'it is an audit log, for the audit option. Name the entity to serve it as well.'
  const key = meta.getPrimaryProps()
  const refusal = refusalOf(orm, { type: 'records', entity: value })
  // As in a partitioned table, whose key must hold the partition column.
  const serial = key.length > 1 && key.find(({ autoincrement }) => autoincrement)
  if (refusal)
    return serial ? `${refusal} Or, if ${serial.name} is unique, map it alone as the key.` : refusal
  const mayReveal = key.some(
    (prop) => prop.hidden || (prop.runtimeType === 'string' && holdsSecret(meta, prop)),
  )
  return mayReveal && !isNamed
    ? 'its id may be a secret. Name the entity to get it all the same.'
    : undefined
}

/** The resources of one run, beside those that the folder has. */
export class Selection {
  readonly planned: PlannedResource[] = []
  readonly skipped: { entity: string; reason: string }[] = []
  readonly listed: Listed[]
  private readonly types: Names

  constructor(
    private readonly folder: { path: string; extension: string },
    private readonly variables: Variables,
    existing: readonly Listed[],
  ) {
    this.listed = [...existing]
    // The last is the URL of atomic operations.
    this.types = new Names([...existing.map(({ type }) => type), 'index', 'app', 'operations'])
  }

  /** The resource that the folder has for this purpose, or a new one. */
  private place(existing: Listed | undefined, wanted: string, meta?: EntityMetadata): Listed {
    if (existing) return existing
    const type = this.types.claim(wanted)
    const local = this.variables.declare(camel(type), 'Resource')
    const file = join(this.folder.path, type + this.folder.extension)
    const listed = { type, meta, definition: { file, exported: local, local } }
    this.listed.push(listed)
    return listed
  }

  addStore(type: string): Listed {
    const existing = this.listed.find((each) => each.type === type)
    if (existing?.meta)
      throw new CommandError(
        `"${type}" serves ${existing.meta.className}. Give the store another name.`,
      )
    return this.place(existing, type)
  }

  /** What generated files call the entity. */
  bind(meta: EntityMetadata, { file, exported }: EntityExport): Binding {
    const known = this.planned.find((each) => each.meta === meta)
    if (known) return known.entity
    const name = exported === undefined || exported === 'default' ? meta.className : exported
    return { file, exported, local: this.variables.declare(name, 'Entity') }
  }

  addEntity(
    orm: Orm,
    meta: EntityMetadata,
    source: EntityExport | undefined,
    isNamed: boolean,
  ): void {
    const reason = source
      ? reasonToSkip(orm, meta, source, isNamed)
      : 'no file of the project exports it. Export its class or schema.'
    if (reason) this.skipped.push({ entity: meta.className, reason })
    if (reason || !source) return
    const entity = this.bind(meta, source)
    const existing = this.listed.find((each) => each.meta === meta)
    const { type, definition } = this.place(existing, typeFor(meta.className), meta)
    const empty = { attributes: [], relationships: [], guesses: [], dependants: [], leftOut: [] }
    this.planned.push({ type, definition, meta, entity, value: source.value, ...empty })
  }
}
