// Columns that no foreign key describes, but whose names say what they point at: `author_id`, or `subject_type` with
// `subject_id`.
import type { EntityMetadata, EntityProperty } from '@mikro-orm/core'
import { Database } from '../../../database/database.js'
import { tableOf } from '../../../model/compile/compile-table.js'
import { ROW } from '../../../sql/row-alias.js'
import { raw, sql } from '../../../sql/sql.js'
import { camel, typeFor, wordsOf } from './names.js'
import type { Listed } from './plan.js'
import { emptyApi, type Orm } from './trial.js'

/** How many rows are read to learn the names in a type column. */
const SAMPLE_SIZE = 100_000
const DATABASE_WAIT = 3000

export interface NamedKey {
  /** `author` for `author_id`. */
  name: string
  id: EntityProperty
  /** Set for a polymorphic key. */
  type?: EntityProperty
}

/** The names that each type column holds. */
export type StoredNames = ReadonlyMap<EntityProperty, readonly string[]>

function kindOf(orm: Orm, meta: EntityMetadata, { name }: EntityProperty): string | undefined {
  const kind = tableOf(orm.em, meta).columns.get(name)?.value.kind
  return kind === 'bigint' ? 'integer' : kind
}

export function namedKeys(orm: Orm, meta: EntityMetadata): NamedKey[] {
  const inRelations = meta.relations.flatMap(({ fieldNames }) => fieldNames ?? [])
  const plain = meta.props.filter(
    ({ kind, embedded, persist, primary, fieldNames }) =>
      kind === 'scalar' &&
      !embedded &&
      !primary &&
      persist !== false &&
      fieldNames?.length === 1 &&
      !inRelations.includes(fieldNames[0] as string),
  )
  const wordsIn = (prop: EntityProperty): string[] => wordsOf(prop.fieldNames[0] as string)
  return plain.flatMap((id) => {
    const words = wordsIn(id)
    if (words.pop() !== 'id' || words.length === 0) return []
    const type = plain.find(
      (prop) =>
        String(wordsIn(prop)) === String([...words, 'type']) && kindOf(orm, meta, prop) === 'text',
    )
    return { name: camel(words.join(' ')), id, type }
  })
}

/** The resource whose table or class has this name, in the singular or the plural. */
function resourceNamed(listed: readonly Listed[], words: readonly string[]): Listed | undefined {
  const wanted = typeFor(words.join(' '))
  const named = (nameOf: (meta: EntityMetadata) => string): Listed | undefined =>
    listed.find(({ meta }) => meta && typeFor(nameOf(meta)) === wanted)
  return named(({ className }) => className) ?? named(({ tableName }) => tableName)
}

/** What a plain key points at. Its type must be that of the target's key, which rules out most ids of other systems. */
export function targetOf(
  orm: Orm,
  meta: EntityMetadata,
  { name, id }: NamedKey,
  listed: readonly Listed[],
): Listed | undefined {
  const words = wordsOf(name)
  const kind = kindOf(orm, meta, id)
  // `target_account_id` is one of the accounts, but a text such as `stripe_customer_id` is seldom one of the customers.
  const endings = kind === 'text' ? [words] : words.map((_, start) => words.slice(start))
  const candidates = endings.map((ending) => resourceNamed(listed, ending))
  if (name === 'parent') candidates.push(listed.find((each) => each.meta === meta))
  return candidates.find((target) => {
    const [key, other] = target?.meta?.getPrimaryProps() ?? []
    return target?.meta && key && !other && kindOf(orm, target.meta, key) === kind
  })
}

/** The resource that a stored name such as `Status`, `Media::File` or `App\Models\Post` stands for. */
export function targetStoredAs(name: string, listed: readonly Listed[]): Listed | undefined {
  const lastPart = name.split(/::|\\|\./).at(-1) ?? ''
  const [whole, last] = [wordsOf(name), wordsOf(lastPart)]
  return last.length === 0
    ? undefined
    : (resourceNamed(listed, whole) ?? resourceNamed(listed, last))
}

/** An enum lists its names. Any other column is sampled, if the database answers; generate works without it too. */
export async function readStoredNames(
  orm: Orm,
  entities: readonly EntityMetadata[],
): Promise<StoredNames> {
  const api = emptyApi(orm)
  const limits = { ...api.limits, connectionTimeout: DATABASE_WAIT }
  const db = new Database(orm.em.fork({ disableContextResolution: true }), { ...api, limits })
  let answers: Promise<boolean> | undefined
  const found = new Map<EntityProperty, string[]>()
  for (const meta of entities)
    for (const { type } of namedKeys(orm, meta)) {
      const column = type && tableOf(orm.em, meta).columns.get(type.name)
      if (!column) continue
      if (type.items?.length) found.set(type, type.items.map(String))
      else if (await (answers ??= db.run(raw('select')).then(Boolean, () => false))) {
        const sample = sql`select ${raw(column.at(ROW))}::text as name from ${db.table(meta)} ${raw(ROW)} limit ${SAMPLE_SIZE}`
        // The table may not exist yet.
        const { rows } = await db
          .run(sql`select distinct name from (${sample}) sample where name is not null order by 1`)
          .catch(() => ({ rows: [] }))
        found.set(
          type,
          rows.map(([name]) => name as string),
        )
      }
    }
  return found
}
