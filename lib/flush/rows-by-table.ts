import type { Table } from '../model/table.js'
import { entityId, hasEntityId } from '../model/keys/key-values.js'
import type { RowName } from './flush-changes.js'

/** Sets of rows, each named by its id or by its entity, which may get its id only when the flush writes it. */
export class RowsByTable {
  private readonly rows = new Map<Table, Set<RowName>>()

  static idOf(row: RowName): string {
    return typeof row === 'string' ? row : entityId(row)
  }

  get tables(): Table[] {
    return [...this.rows.keys()]
  }

  add(table: Table, rows: Iterable<RowName>): void {
    for (const row of rows) this.rows.set(table, (this.rows.get(table) ?? new Set()).add(row))
  }

  addAll(other: RowsByTable): void {
    for (const [table, rows] of other.rows) this.add(table, rows)
  }

  clear(): void {
    this.rows.clear()
  }

  /** Each table with the ids that its rows have by now. */
  *[Symbol.iterator](): Iterator<[Table, string[]]> {
    for (const [table, rows] of this.rows) {
      const stored = [...rows].filter((row) => typeof row === 'string' || hasEntityId(row))
      yield [table, stored.map(RowsByTable.idOf)]
    }
  }
}
