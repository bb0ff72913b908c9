// The SQL for tables that do not exist. It compares the whole schema, which is too slow for start-up.
import type { EntityManager } from '@mikro-orm/postgresql'
import type { Finding } from '../repair/schema/finding.js'

const STATEMENT = /(?=\S)(?:'[^']*'|"[^"]*"|\$\$[^]*?\$\$|[^;'"])+;/g
const NAME = '(?:"[^"]*")+'
const TABLE = `(${NAME}(?:\\.${NAME})?)`
const SUBJECT = new RegExp(
  `^(?:(?:create|alter|comment on) table|create (?:unique )?index .+? on) ${TABLE}`,
  'i',
)

const subjectOf = (statement: string): string | undefined => SUBJECT.exec(statement)?.[1]

/** The part of the ORM's schema update that makes new tables. The rest may drop what the app relies on. */
async function creation(em: EntityManager): Promise<{ tables: string[]; sql: string }> {
  const update = await em
    .getPlatform()
    .getSchemaGenerator(em.getDriver(), em)
    .getUpdateSchemaSQL({ safe: true, dropTables: false, wrap: false, schema: em.schema })
  const statements: string[] = update.match(STATEMENT) ?? []
  const tables = statements
    .filter((each) => each.startsWith('create table '))
    .flatMap((each) => subjectOf(each) ?? [])
  const needed = statements.filter(
    (each) => /^create (schema|type) /.test(each) || tables.includes(subjectOf(each) ?? ''),
  )
  return { tables, sql: needed.join('\n') }
}

/** Joins the findings of missing tables into one, since their foreign keys must follow all of them. */
export async function withTableSql(em: EntityManager, findings: Finding[]): Promise<Finding[]> {
  if (!findings.some(({ code, sql }) => code === 'table-missing' && !sql)) return findings
  const { tables, sql } = await creation(em)
  if (tables.length === 0) return findings
  const message = `Requests fail until these tables exist: ${tables.join(', ')}. Run your migrations, or mend it with: ${sql}`
  return [
    { code: 'table-missing', subject: tables.join(','), message, sql },
    ...findings.filter(({ code }) => code !== 'table-missing'),
  ]
}
