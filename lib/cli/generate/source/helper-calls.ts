// The calls of softDeletable() and uniqueAmongLive() that the entities still need.
import type { EntityMetadata, EntityProperty } from '@mikro-orm/core'
import { trashStorage } from '../../../definition/soft-deletable.js'
import { comment, type Dialect, importBinding, importNames, list, PACKAGE } from '../code.js'
import { isLink, isSame, ruleOf } from '../planning/foreign-keys.js'
import type { PlannedResource } from '../planning/plan.js'
import { isReadOnly } from '../planning/selection.js'
import { existingTrashColumn } from '../planning/trash-columns.js'
import type { Orm } from '../planning/trial.js'

/** The relations along which a suggested cascade reaches the entity, or would if its target were generated too. */
function parentsOf(meta: EntityMetadata, resources: readonly PlannedResource[]): string[] {
  const isFollowed = (prop: EntityProperty): boolean => {
    const target = resources.find((each) => isSame(each.meta, prop.targetMeta))
    return target?.dependants.some(({ holder }) => holder === prop) ?? true
  }
  return meta.relations
    .filter((prop) => ruleOf(meta, prop) === 'cascade' && isFollowed(prop))
    .map(({ name }) => name)
}

/**
 * Values that a trashed row would keep for ever. Another table may refer to them, so they are only suggested. An index
 * with anything of its own, such as a condition, is left alone, since uniqueAmongLive() would lose that.
 */
function uniqueSets({ props, uniques }: EntityMetadata): string[][] {
  const isPlain = (index: object): boolean =>
    Object.entries(index).every(
      ([option, value]) => !value || ['name', 'properties'].includes(option),
    )
  const setOf = ({ properties = [] }: (typeof uniques)[number]): string[] => [properties].flat()
  const special = uniques.filter((index) => !isPlain(index)).map(({ name }) => name)
  const sets = [
    ...props
      .filter((prop) => prop.unique && !prop.primary && prop.kind === 'scalar')
      .filter(({ unique }) => !special.includes(String(unique)))
      .map(({ name }) => [name]),
    ...uniques.filter(isPlain).map(setOf),
  ]
  return [...new Map(sets.map((set) => [String(set), set])).values()].filter(
    (set) => set.length > 0,
  )
}

function callsFor(
  { meta, entity: { local } }: PlannedResource,
  resources: readonly PlannedResource[],
): string[] {
  const parents = parentsOf(meta, resources)
  const options = [
    ...(existingTrashColumn(meta)?.options ?? []),
    ...(parents.length > 0 ? [`parents: ${list(parents)}`] : []),
  ]
  return [
    `softDeletable(${local}${options.length > 0 ? `, { ${options.join(', ')} }` : ''})`,
    ...uniqueSets(meta).map(
      (set) => `// uniqueAmongLive(${local}, ${list(set)}) // in place of its unique constraint`,
    ),
  ]
}

/** A module, as if it stood at `place`. It is empty when nothing is needed. */
export function helperCalls(
  orm: Orm,
  resources: readonly PlannedResource[],
  dialect: Dialect,
  place: string,
): string[] {
  const candidates = resources.filter(
    ({ meta }) => isSame(meta.root, meta) && !isReadOnly(meta) && !isLink(orm, meta),
  )
  const lacking = candidates.filter(({ meta }) => !trashStorage(meta))
  const unmarked = candidates.flatMap(({ meta }) => {
    const [storage, parents] = [trashStorage(meta), parentsOf(meta, resources)]
    return storage && !storage.marker && parents.length > 0
      ? comment(
          `For a cascade to reach ${meta.className}, add parents: ${list(parents)} to its softDeletable().`,
        )
      : []
  })
  if (lacking.length === 0) return unmarked
  const calls = (title: string, chosen: PlannedResource[]): string[] =>
    chosen.length > 0
      ? ['', ...comment(title), ...chosen.flatMap((each) => callsFor(each, resources))]
      : []
  const adopting = lacking.filter(({ meta }) => existingTrashColumn(meta))
  return [
    importNames(dialect, 'softDeletable', PACKAGE),
    ...lacking.map(({ entity }) => importBinding(dialect, place, entity)),
    ...calls('These adopt the column that marks their deleted rows.', adopting),
    ...calls(
      'Each of these adds a column.',
      lacking.filter((each) => !adopting.includes(each)),
    ),
    ...unmarked,
  ]
}
