// What doctor has found, and how it prints that.
import type { CheckResult } from '../definition/repair.js'
import { breaksRequests, type Finding, findingId } from '../repair/schema/finding.js'

export interface Diagnosis {
  level: 'error' | 'warning'
  code: string
  /** For a warning: its name in `acceptedFindings`. */
  id?: string
  message: string
  sql?: string
  /** For faulty rows: their type, how many they are, and the ten lowest ids. */
  rows?: { type: string; count: number; ids: string[] }
}

const ROW_FAULTS = {
  liveUnderHidden: ['live-under-hidden', 'live under a trashed row or a banned user'],
  hiddenWithoutCause: ['hidden-without-cause', 'hidden with nothing above them to hide them'],
  staleMarkers: ['stale-marker', 'live, but marked as hidden by inheritance'],
} as const

/** How many findings of one code are printed without `--all`. */
const EXAMPLES = 3

/** The warnings whose SQL only adds an index, and so changes nothing that the app relies on. */
const ONLY_ADDS: readonly string[] = [
  'cascade-not-indexed',
  'trash-not-indexed',
] satisfies Finding['code'][]

export const isError = ({ level }: Diagnosis): boolean => level === 'error'

export function ofFinding(finding: Finding): Diagnosis {
  const { code, message, sql } = finding
  return breaksRequests(finding)
    ? { level: 'error', code, message, sql }
    : { level: 'warning', code, id: findingId(finding), message, sql }
}

export function ofRows(result: CheckResult): Diagnosis[] {
  return Object.entries(ROW_FAULTS).flatMap(([kind, [code, state]]) =>
    Object.entries(result[kind as keyof typeof ROW_FAULTS]).map(([type, { count, ids }]) => ({
      level: 'error' as const,
      code,
      message: `Rows of ${type} are ${state}: ${ids.join(', ')}${count > ids.length ? ` and ${count - ids.length} more` : ''}. Mend them with "fastify-jsonapi doctor --repair".`,
      rows: { type, count, ids },
    })),
  )
}

/** A definition that stops start-up is a finding. Any other failure is the command's own. */
export function ofDefinition(error: unknown): Diagnosis[] {
  if ((error as Error).name !== 'DefinitionError') throw error
  return [{ level: 'error', code: 'invalid-definition', message: (error as Error).message }]
}

function describeOne({ id, message, sql }: Diagnosis): string[] {
  const text = sql && message.endsWith(sql) ? message.slice(0, -sql.length).trimEnd() : message
  const details = [...(sql?.split('\n') ?? []), ...(id ? [`id: ${id}`] : [])]
  return [`  ${text}`, ...details.map((line) => `    ${line}`)]
}

/** The findings under their level and code, such as `warning unique-covers-trash`. */
function grouped(findings: readonly Diagnosis[]): [string, Diagnosis[]][] {
  const groups = new Map<string, Diagnosis[]>()
  for (const finding of findings) {
    const title = `${finding.level} ${finding.code}`
    groups.set(title, [...(groups.get(title) ?? []), finding])
  }
  return [...groups]
}

/** A summary, and then the findings code by code. */
export function describeFindings(
  findings: readonly Diagnosis[],
  { all }: { all?: boolean },
): string {
  if (findings.length === 0) return 'The schema and the rows are in order.'
  const groups = grouped(findings)
  const errors = findings.filter(isError).length
  const summary = [
    `Errors: ${errors}. Warnings: ${findings.length - errors}.`,
    ...groups.map(([title, { length }]) => `${String(length).padStart(5)}  ${title}`),
  ]
  const sections = groups.map(([title, group]) => {
    const shown = all ? group : group.slice(0, EXAMPLES)
    const others = group.length - shown.length
    const rest = others > 0 ? [`  And ${others} more. --all prints them.`] : []
    return [title, ...shown.flatMap(describeOne), ...rest]
  })
  const hint = findings.some(({ id }) => id)
    ? [["To accept a warning, add its id to the plugin's acceptedFindings option."]]
    : []
  return [summary, ...sections, ...hint].map((lines) => lines.join('\n')).join('\n\n')
}

/** SQL that replaces an index or adds a constraint is the host's to decide on, so it is a comment unless warnings count. */
export function migrationOf(
  findings: readonly Diagnosis[],
  { strict }: { strict?: boolean },
): string[] {
  return findings.flatMap(({ level, code, sql }) => {
    if (!sql) return []
    const isRun = level === 'error' || strict || ONLY_ADDS.includes(code)
    return isRun ? sql : `${code}, if you wish:\n${sql}`.replace(/^/gm, '-- ')
  })
}
