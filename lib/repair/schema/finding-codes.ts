export interface FindingKind {
  /** What was found. A finding's own message adds the place and the remedy. */
  found: string
  /** Start-up does not look for it. */
  onlyDoctor?: true
  /** The page under docs/ that says more. */
  guide?: string
}

/** Every finding of start-up and `doctor`. The reference is made from this table. */
export const FINDING_CODES = {
  'table-missing': {
    found:
      "A table is missing; for `schema: '*'`, in one of the first 100 schemas. Without the audit table, every trash is 500.",
  },
  'column-missing': {
    found: "A column of an entity is missing; for `schema: '*'`, in one of the first 100 schemas.",
  },
  'unique-covers-trash': {
    found:
      'A unique index covers trashed rows too, so a row in the trash keeps its value from live ones.',
    guide: 'existing-app.md#unique-indexes',
  },
  'unique-allows-duplicates': {
    found:
      'A unique index includes the trash column, which is null in live rows, so they can share a value.',
    guide: 'existing-app.md#unique-indexes',
  },
  'unique-missing': {
    found:
      'The table lacks a unique index that the entity or `uniqueAmongLive()` declares. One of another name will do.',
  },
  'foreign-key-differs': {
    found: 'The real foreign key of a relation refers to another table than the relation does.',
  },
  'reference-unguarded': {
    found:
      'A relationship to rows that can be erased has no foreign key, cascade or restriction, so an erasure leaves orphans.',
    guide: 'deleting.md#what-else-a-removal-changes',
  },
  'cascade-not-indexed': {
    found: 'A cascade or restriction goes over a column that has no index.',
  },
  'undeclared-cascade': { found: 'No declared cascade covers a key that is `ON DELETE CASCADE`.' },
  'parent-without-cascade': {
    found:
      '`softDeletable()` names a relation in `parents`, but no cascade follows it. The rows stay live when that parent is trashed or banned.',
    guide: 'cascades.md#declaring-a-cascade',
  },
  'cascade-restricted': {
    found:
      'A cascade goes over a `RESTRICT` key, so children keep their parent from being erased. Make it `NO ACTION`.',
    guide: 'deleting.md#what-blocks-a-removal',
  },
  'orphans-stay': {
    found:
      'A writable relationship has `orphanRemoval`, but a member that a client detaches is not removed.',
    guide: 'relationships.md',
  },
  'orphans-removed': {
    found:
      "By `orphanRemoval`, the ORM removes the former target when a client changes a relationship, and the target's own policy is not asked.",
    guide: 'relationships.md',
  },
  'temp-not-granted': {
    found:
      'A `cascaded` hook needs a temporary table, which the role may not make. Grant it `temporary` on the database.',
  },
  'create-impossible': {
    found:
      '`create` is allowed, but nothing gives a value to the key, a required column or an argument of the constructor, so every create is 501. It is not reported where a hook, factory, setter or trigger may give one.',
  },
  'orm-option-not-honoured': {
    found: 'An option of MikroORM does not mean in the API what it means in your own queries.',
    guide: 'orm-options.md',
  },
  'orm-option-unknown': {
    found: 'An option of MikroORM is misspelt, or newer than this package.',
    guide: 'orm-options.md',
  },
  'delete-erases': {
    found: '`softDelete.field` is set and `softDelete.delete` is not, so DELETE erases for good.',
    guide: 'soft-deletes.md#trashing-with-patch',
  },
  'masked-attribute': {
    found: 'An attribute with a serializer cannot be filtered or sorted by.',
    guide: 'values.md#serializers',
  },
  'rewrite-rule': { found: 'A table has a `create rule` that may break a cascade. Use a trigger.' },
  'row-level-security': {
    found:
      'A cascade leaves live what the role cannot reach. Let it select and update all children, or use `BYPASSRLS` and a `scope`.',
  },
  'citus-cannot': {
    found:
      'A cascade runs over rows that Citus distributes, and no ORM filter names their tenant. Where tables that one statement needs lie on different nodes, it stops start-up.',
    guide: 'citus.md',
  },
  'type-value-unknown': {
    found:
      'A polymorphic type column holds a name that no relationship knows. Such rows show no target, and no cascade reaches them.',
    onlyDoctor: true,
  },
  'trash-column-unused': {
    found:
      'A served table has a column such as `deleted_at`, but its entity is not soft-deletable, and has no filter or scope.',
    onlyDoctor: true,
  },
  'trash-not-indexed': {
    found:
      'The table lacks the index over its live or its trashed rows that `softDeletable()` declares.',
    onlyDoctor: true,
  },
  'ban-expired': { found: 'A ban has expired, and nothing has lifted it.', onlyDoctor: true },
} satisfies Record<string, FindingKind>
