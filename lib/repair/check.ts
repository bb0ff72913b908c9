import type { Call } from '../access/call.js'
import { expireCatalog } from '../database/catalog/catalog.js'
import type { CheckResult } from '../definition/repair.js'
import { expiredBans } from '../moderation/expired-bans.js'
import { Faults, scanning } from './faults.js'
import { breaksRequests, type Finding, findingId, withoutAccepted } from './schema/finding.js'
import { schemaFindings } from './schema/findings.js'
import { unknownTypeValues } from './schema/unknown-type-values.js'

async function expiredBanFindings(call: Call): Promise<Finding[]> {
  for await (const [{ type }, id] of expiredBans(call)) {
    const message = `The ban of ${type} ${id} has expired, and perhaps others have, but it still hides their content. Call liftExpiredBans(), or set the purge option, whose timer does.`
    return [{ code: 'ban-expired', subject: type, message }]
  }
  return []
}

export function check(outer: Call): Promise<CheckResult> {
  return scanning(outer, async (call) => {
    const { db, api } = call
    const found = await new Faults(call).count()
    // A migration may just have mended the schema.
    expireCatalog(db)
    const findings = await schemaFindings(db, api)
    if (!findings.some(breaksRequests))
      findings.push(...(await unknownTypeValues(db, api.registry)))
    findings.push(...(await expiredBanFindings(call)))
    const warnings = withoutAccepted(findings, api.options).map((finding) => ({
      id: findingId(finding),
      ...finding,
    }))
    const ok = Object.values(found).every((rows) => Object.keys(rows).length === 0)
    return { ok, ...found, warnings }
  })
}
