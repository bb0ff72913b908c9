import type { Call } from '../access/call.js'
import { expireCatalog } from '../database/catalog/catalog.js'
import type { CheckResult } from '../definition/repair.js'
import { schemaFindings } from './schema/findings.js'
import { Faults, scanning } from './faults.js'
import { expiredBans } from '../moderation/expired-bans.js'

export function check(outer: Call): Promise<CheckResult> {
  return scanning(outer, async (call) => {
    const found = await new Faults(call).count()
    // A migration may just have mended the schema.
    expireCatalog(call.db)
    const warnings: CheckResult['warnings'] = await schemaFindings(call.db, call.api)
    for await (const [{ type }, id] of expiredBans(call)) {
      const message = `The ban of ${type} ${id} has expired, and perhaps others have, but it still hides their content. Call liftExpiredBans(), or set the purge option, whose timer does.`
      warnings.push({ code: 'ban-expired', message })
      break
    }
    const ok = Object.values(found).every((findings) => Object.keys(findings).length === 0)
    return { ok, ...found, warnings }
  })
}
