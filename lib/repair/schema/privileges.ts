import type { Database } from '../../database/database.js'
import type { Registry } from '../../model/registry.js'
import { quote, raw } from '../../sql/sql.js'
import type { Finding } from './finding.js'

const WITHOUT_TEMP = raw(
  `select current_database()::text, current_user::text where not has_database_privilege(current_database(), 'temp')`,
)

/** A cascade keeps the ids for a `cascaded` hook in a temporary table. */
export async function missingTempPrivilege(db: Database, registry: Registry): Promise<Finding[]> {
  const hooked = [...registry.resources.values()].find(
    ({ definition }) => definition.hooks?.cascaded,
  )
  if (!hooked) return []
  const { rows } = await db.run(WITHOUT_TEMP)
  return (rows as [string, string][]).map(([database, role]) => {
    const sql = `grant temporary on database ${quote(database)} to ${quote(role)};`
    return {
      code: 'temp-not-granted',
      subject: role,
      message: `The cascaded hook of ${hooked.type} needs a temporary table, which the role ${quote(role)} may not make. A cascade that reaches ${hooked.type} fails until you run: ${sql}`,
      sql,
    }
  })
}
