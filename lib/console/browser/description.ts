// What the server tells the browser. Both sides import these types, so they name neither the DOM nor Node.

/** In the page itself, since the sign-in form needs them. */
export interface Settings {
  title: string
  loginUrl?: string
  loginField: string
}

export interface FieldDescription {
  name: string
  kind: 'text' | 'long-text' | 'number' | 'instant' | 'json' | 'other' | 'to-one'
  /** The term for `sort`, when the caller may use it. */
  sort?: string
  /** The name for `filter[…]`, when the caller may use it. */
  filter?: string
  /** The types that a to-one may point at. */
  types?: string[]
  /** The types whose trash hides the row through this to-one, if it and its like are the only ways that they can. */
  parentTypes?: string[]
}

/** A field that an update may change. A record's `meta.writable` says which of them this caller may. */
export type FormField = { name: string; nullable: boolean } & (
  | {
      kind: 'attribute'
      /** A bigint and a decimal travel as strings. */
      value:
        | 'text'
        | 'integer'
        | 'bigint'
        | 'number'
        | 'decimal'
        | 'boolean'
        | 'instant'
        | 'date'
        | 'uuid'
        | 'json'
      schema: {
        title?: string
        description?: string
        enum?: unknown[]
        format?: string
        pattern?: string
        minLength?: number
        maxLength?: number
        minimum?: number
        maximum?: number
      }
      writeOnly: boolean
    }
  | { kind: 'to-one'; types: string[] }
)

export type ActionName =
  | 'trash'
  | 'restore'
  | 'force-delete'
  | 'preview-delete'
  | 'ban'
  | 'unban'
  | 'restore-one'
  | 'update'
  | 'export'
  | 'anonymize'

export type AuditProperty =
  | 'action'
  | 'subjectType'
  | 'subjectId'
  | 'actorId'
  | 'reason'
  | 'counts'
  | 'createdAt'
  | 'changes'
  | 'changeId'

/** A resource that the caller may list. All names are as on the wire, and paths are below the prefix. */
export interface ResourceDescription {
  type: string
  path: string
  id: FieldDescription
  /** The attribute that names a row. */
  title?: string
  fields: FieldDescription[]
  /** The names for `filter[or][i][…][contains]`. */
  search: string[]
  /** False where the API has no `filter[or]`. Then `search` has one name at most. */
  searchGroups: boolean
  form: FormField[]
  /** The related URLs, which hold `:id`. */
  toMany: { name: string; types: string[]; path: string }[]
  /** Whether its trashed or banned rows are in the recycle bin. */
  inBin: boolean
  defaultSort?: string
  /** How many rows one request can look up by id. */
  batchSize: number
  trash?: { visible: boolean; twoStep: boolean; field?: string; hidesDetails?: true }
  /** On bannable accounts: the attributes that show a ban, where there are any. */
  ban?: { at?: string; reason?: string; expiresAt?: string; timed?: boolean }
  /** On the audit log: the attribute for each property that is exposed. */
  audit?: Partial<Record<AuditProperty, string>>
  /** The paths that hold no `:id` take a list of identifiers. */
  actions: Partial<Record<ActionName, string>>
}

export interface Description {
  needsSignIn: boolean
  userId: string | null
  usersType?: string
  /** Where the log keeps what an undo needs. It holds `:id`. */
  undoPath?: string
  /** With `auditLog.clearOnErasure`. */
  erasureClearsLog?: true
  trashFilters: { with: string; only: string }
  resources: ResourceDescription[]
}
