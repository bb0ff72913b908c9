import type { Api } from '../../access/call.js'
import type { FINDING_CODES } from './finding-codes.js'

/** Something in the definitions or the real schema that undermines the plugin. */
export interface Finding {
  code: keyof typeof FINDING_CODES
  /** The index, column, table or resource that it is about. */
  subject: string
  /** The fault and its remedy, the SQL included. */
  message: string
  /** What mends it, where SQL can. */
  sql?: string
  /** True when it stops start-up. */
  fatal?: boolean
}

/** The name under which the host can accept a finding. */
export const findingId = ({ code, subject }: Finding): string => `${code}:${subject}`

/** Start-up lets a missing table or column pass, since a migration may follow. Requests fail all the same. */
export const breaksRequests = ({ code, fatal }: Finding): boolean =>
  Boolean(fatal) || code === 'table-missing' || code === 'column-missing'

/** Only a warning can be accepted. */
export function withoutAccepted(
  findings: readonly Finding[],
  { acceptedFindings = [] }: Api['options'],
): Finding[] {
  return findings.filter(
    (finding) => breaksRequests(finding) || !acceptedFindings.includes(findingId(finding)),
  )
}

export function logFindings({ log, options }: Api, findings: readonly Finding[]): void {
  for (const finding of withoutAccepted(findings, options))
    log.warn({ code: finding.code, finding: findingId(finding) }, finding.message)
}
