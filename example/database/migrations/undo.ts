import { Migration } from '@mikro-orm/migrations'

/** The columns of `defineAuditEntity({ undo: true })`. Earlier entries have no change, and keep their meaning. */
export class Undo extends Migration {
  override up(): void {
    this.addSql(
      `alter table "audit_events" add column "change_id" uuid null, add column "undoes" uuid null, add column "undo_notes" jsonb null;`,
    )
    this.addSql(
      `create index "audit_events_change_id_id_index" on "audit_events" ("change_id", "id");`,
    )
  }

  override down(): void {
    this.addSql(
      `alter table "audit_events" drop column "change_id", drop column "undoes", drop column "undo_notes";`,
    )
  }
}
