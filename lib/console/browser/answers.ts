// What the console's own endpoints answer. Both sides import these types, so they name neither the DOM nor Node.

export interface Named {
  type: string
  id: string
  title: string | null
}

/** A user's id, with their title if the caller may see them. */
export type Actor = Omit<Named, 'type'>

/** A row that is trashed in its own right, or an account that is banned. */
export interface Deletion extends Named {
  kind: 'trash' | 'ban'
  /** Null for a boolean trash column of which the log is silent. */
  at: string | null
  by: Actor | null
  reason: string | null
  /** What a restore or an unban would bring back besides the row itself, by type. */
  counts: Record<string, number>
  /** What must be restored or unbanned first, as far as the caller may see it. Null when nothing must. */
  waitsFor: (Named & Pick<Deletion, 'kind'>)[] | null
  purgeAt: string | null
  /** Of a banned account: those that show its ban, by which a later change of it is noticed. */
  attributes?: Record<string, unknown>
  /** As the row's `meta.actions`. */
  actions: string[]
}

/** `bin.json` */
export interface BinPage {
  deletions: Deletion[]
  next: string | null
}

export type WhyStaying = 'hidden' | 'forbidden' | 'taken' | 'referenced' | 'refused'

/** `restore-all.json` and `empty.json`, and their dry runs. */
export interface BinOutcome {
  /** All the rows that returned or were erased, by type. */
  counts: Record<string, number>
  /** In a dry run, what else an erasure changes. */
  effects: { code: string; type: string; field?: string; count: number }[]
  /** What is left in the trash, with the first rows of each kind. */
  staying: { type: string; why: WhyStaying; count: number; first: Named[] }[]
  /** Stands for the rows that matched. */
  digest: string
}

/** In `trashings.json`: somebody else has trashed the row with this id, when it was in the trash already. */
export type LaterTrashing = Pick<Deletion, 'id' | 'by' | 'reason'>

/** `under.json` */
export interface HiddenPage {
  rows: Named[]
  next: string | null
}

/** The members of a to-many, of one type. Null where there is no trash that the caller may see. */
export interface RelatedCount {
  name: string
  type: string
  live: number
  trashed: number | null
  inherited: number | null
}

/** What an entry of the log does not say by itself. */
export interface EntryFacts {
  /** On a ban's entry: whether it only changed a running ban. */
  changesBan?: boolean
  /** On a ban's entry: the end that it set. Null for none, and absent where that is not known. */
  endsAt?: string | null
  /** Where one request did the same to several rows. Their entries have the same `key`. */
  together?: { key: string; subjects: number; counts: Record<string, number> }
}

/** `entries.json`, by the entries' ids. */
export type EntriesPage = Record<string, EntryFacts>

export interface BanEntry extends Pick<EntryFacts, 'changesBan' | 'endsAt'> {
  action: 'ban' | 'unban'
  at: string
  by: Actor | null
  reason: string | null
}

/** `record.json` */
export interface RecordFacts {
  /** Why it is hidden: its own trashing first, then what is above it. */
  causes: Deletion[]
  related: RelatedCount[]
  /** Newest first. Null when it cannot be banned, or the caller may not read the log. */
  bans: BanEntry[] | null
}

export interface ActivityDay {
  day: string
  trash: number
  restore: number
  ban: number
}

export interface DueCount {
  type: string
  count: number
  /** The part of `count` whose time is up already. */
  overdue: number
  anonymizes: boolean
}

/** `overview.json` */
export interface Overview {
  /** Oldest first. Null when the caller may not read the log. */
  activity: ActivityDay[] | null
  purge: { before: string; types: DueCount[] }
}

/** `blocked.json` */
export interface BlockedPurges {
  /** Null when the caller may purge nothing. */
  blocked: (Named & { detail: string })[] | null
  /** True when more rows are due than were tried. */
  partial: boolean
  /** All that the purge will take. Null unless the dry run covered every type and every row. */
  taken: Record<'deleted' | 'anonymized', Record<string, number>> | null
}
