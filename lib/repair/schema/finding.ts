/** Something in the real schema that undermines the plugin. */
export interface Finding {
  code:
    | 'unique-covers-trash'
    | 'unique-allows-duplicates'
    | 'unique-missing'
    | 'foreign-key-differs'
    | 'reference-unguarded'
    | 'undeclared-cascade'
    | 'cascade-restricted'
    | 'cascade-not-indexed'
    | 'table-missing'
    | 'column-missing'
    | 'row-level-security'
    | 'rewrite-rule'
    | 'temp-not-granted'
  /** The fault and its remedy, the SQL included. */
  message: string
  /** What mends it, where SQL can. */
  sql?: string
  /** True when it stops start-up. */
  fatal?: boolean
}
