// The ORM's metadata cache replaces an entity's indexes with those that it stored. It expires only when the entity's
// own file changes, so an index that a helper adds from another file would be missing from the next migration.
import type { EntityMetadata } from '@mikro-orm/core'

type Kind = 'indexes' | 'uniques'

export interface AddedIndex {
  name: string
  expression: () => string
}

/** The mark is plain data, so the cache keeps it. */
interface Marked {
  name?: string
  addedByHelper?: true
}

const KINDS: readonly Kind[] = ['indexes', 'uniques']

/** The cache is JSON, so an index from it has lost its callback, unless the ORM found that again by its name. */
const isLeftOver = (index: Marked & { expression?: unknown }): boolean =>
  index.addedByHelper === true && index.expression === undefined

/** Adds the index to an entity that is not discovered yet, and again to the copy that discovery makes of it. */
export function addIndexTo(declared: EntityMetadata, kind: Kind, added: AddedIndex): void {
  const index = { ...added, addedByHelper: true as const }
  declared[kind] = [...declared[kind], index]
  const { className } = declared
  const sync = Reflect.get(declared, 'sync')
  // Discovery copies this method with the metadata, and calls it once the cache has been applied.
  declared.sync = function (this: EntityMetadata, ...args) {
    // Under single-table inheritance, the root has the table.
    const owners = this.className === className ? new Set([this, this.root ?? this]) : []
    for (const owner of owners) {
      for (const each of KINDS) owner[each] = owner[each].filter((other) => !isLeftOver(other))
      const place = owner[kind].findIndex(({ name }) => name === index.name)
      owner[kind][place < 0 ? owner[kind].length : place] = index
    }
    sync.apply(this, args)
  }
}
