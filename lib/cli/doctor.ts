import type { CheckResult, RepairResult } from '../definition/repair.js'
import { cascadeGraph } from '../model/cascade-graph.js'
import type { RegisteredApi } from '../plugin.js'
import type { Finding } from '../repair/schema/finding.js'
import {
  batchSizeOf,
  type Command,
  CommandError,
  EXIT,
  interruptible,
  type Invocation,
} from './command.js'
import { withTableSql } from './missing-tables.js'
import { connect, withApp } from './project/app.js'
import { listCounts } from './terminal.js'

interface Diagnosis {
  level: 'error' | 'warning'
  code: string
  message: string
  sql?: string
  /** For faulty rows: their type, how many they are, and the ten lowest ids. */
  rows?: { type: string; count: number; ids: string[] }
}

interface Report {
  findings: Diagnosis[]
  repairs: { dryRun: RepairResult; result?: RepairResult }[]
  interrupted?: boolean
}

const ROW_FAULTS = {
  liveUnderHidden: ['live-under-hidden', 'live under a trashed row or a banned user'],
  hiddenWithoutCause: ['hidden-without-cause', 'hidden with nothing above them to hide them'],
  staleMarkers: ['stale-marker', 'live, but marked as hidden by inheritance'],
} as const

const isError = ({ level }: Diagnosis): boolean => level === 'error'

function ofSchema({
  code,
  message,
  sql,
  fatal,
}: Omit<Finding, 'code'> & { code: string }): Diagnosis {
  // Start-up lets these pass, since a migration may follow. Requests fail all the same.
  const breaks = fatal || code === 'table-missing' || code === 'column-missing'
  return { level: breaks ? 'error' : 'warning', code, message, sql }
}

function ofRows(result: CheckResult): Diagnosis[] {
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
function ofDefinition(error: unknown): Diagnosis[] {
  if ((error as Error).name !== 'DefinitionError') throw error
  return [{ level: 'error', code: 'invalid-definition', message: (error as Error).message }]
}

function describeRepair({
  hidden,
  restored,
  unmarked,
  postponed = [],
  skipped,
  blocked,
}: RepairResult): string {
  return [
    `  hidden: ${listCounts(hidden)}`,
    `  brought back: ${listCounts(restored)}`,
    `  markers cleared: ${listCounts(unmarked)}`,
    ...postponed.map(
      ({ type, id, trashedAt, purgeOn }) =>
        `  ${type} ${id}, trashed at ${trashedAt}, starts its retention again: it and the rows below it go on ${purgeOn}`,
    ),
    ...skipped.map(
      ({ type, id, fields }) => `  ${type} ${id} stays in the trash: ${fields.join(', ')} is taken`,
    ),
    ...blocked.map(({ type, id, detail }) => `  ${type} ${id} is left as it is: ${detail}`),
  ].join('\n')
}

/** Types with rows hidden by a cascade that this app does not declare. More likely than not, another file does. */
function outsideCascades({ api }: RegisteredApi, { hiddenWithoutCause }: CheckResult): string[] {
  const graph = cascadeGraph(api.options.orm.em)
  return Object.keys(hiddenWithoutCause).filter((type) => {
    const table = api.registry.resources.get(type)?.table
    return table && graph.into(table.base).length === 0
  })
}

async function repair(
  service: ReturnType<RegisteredApi['service']>,
  { flags, terminal }: Invocation,
  report: Report,
  doubtful: string[],
): Promise<void> {
  const say = (text: string): void => (flags.json ? terminal.note(text) : terminal.print(text))
  const batchSize = batchSizeOf(flags)
  terminal.progress('Planning the repair')
  const run: Report['repairs'][number] = {
    dryRun: await service.repair({ dryRun: true, batchSize }),
  }
  report.repairs.push(run)
  say(`Dry run of the repair:\n${describeRepair(run.dryRun)}\n`)
  if (doubtful.length > 0 && !flags.yes)
    return terminal.note(
      `Nothing was changed. No cascade of this app reaches ${doubtful.join(', ')}, so all that one has hidden there would come back. Check that --app has all of your cascades, or pass --yes.`,
    )
  if (flags['dry-run'] || !(flags.yes || (await terminal.confirm('Repair these rows?')))) return
  const onProgress = ({ hidden, restored }: RepairResult): void =>
    terminal.progress(`Hidden ${listCounts(hidden)}; brought back ${listCounts(restored)}`)
  const { result, interrupted } = await interruptible((signal) =>
    service.repair({ batchSize, signal, onProgress }),
  )
  run.result = result
  report.interrupted = interrupted || undefined
  say(`${interrupted ? 'Stopped early, after' : 'Repaired'}:\n${describeRepair(result)}\n`)
}

async function examine(
  apis: RegisteredApi[],
  invocation: Invocation,
  report: Report,
): Promise<void> {
  const { flags, terminal } = invocation
  const checked = new Set<object>()
  for (const registered of apis) {
    const em = await connect(registered, flags)
    terminal.progress('Checking the schema')
    const ofStartUp = [
      ...(await withTableSql(em, await registered.findings(em))).map(ofSchema),
      ...(await registered.verify(em).then(() => [], ofDefinition)),
    ]
    report.findings.push(...ofStartUp)
    if (ofStartUp.some(isError)) {
      terminal.note(
        'The rows are checked once the errors of the schema and definitions are mended.',
      )
      continue
    }
    terminal.progress('Checking the rows')
    const service = registered.service({ em })
    let result = await service.check()
    // One check covers the rows of every cascade on the ORM.
    const isFirst = !checked.has(em.config)
    checked.add(em.config)
    if (isFirst && !result.ok && flags.repair) {
      await repair(service, invocation, report, outsideCascades(registered, result))
      if (report.interrupted) return
      if (report.repairs.at(-1)?.result) result = await service.check()
    }
    report.findings.push(...result.warnings.map(ofSchema), ...(isFirst ? ofRows(result) : []))
  }
}

function describeFinding({ level, code, message, sql }: Diagnosis): string {
  const text = sql && message.endsWith(sql) ? message.slice(0, -sql.length).trimEnd() : message
  return `${level} ${code}\n  ${text}\n${sql ? `    ${sql.replaceAll('\n', '\n    ')}\n` : ''}`
}

function describeFindings(findings: Diagnosis[]): string {
  if (findings.length === 0) return 'The schema and the rows are in order.'
  const errors = findings.filter(isError).length
  const summary = `Errors: ${errors}. Warnings: ${findings.length - errors}.`
  return [...findings.map(describeFinding), summary].join('\n')
}

/** A warning's SQL may replace an index that the app relies on, so it is a comment unless warnings count. */
function printSql(findings: Diagnosis[], { flags, terminal }: Invocation): void {
  for (const each of findings.filter(({ sql }) => !sql)) terminal.note(describeFinding(each))
  for (const { level, code, sql } of findings) {
    if (!sql) continue
    const isNeeded = level === 'error' || flags.strict
    terminal.verbatim(isNeeded ? sql : `${code}, if you wish:\n${sql}`.replace(/^/gm, '-- '))
  }
}

export const doctor: Command = {
  summary: 'Check the definitions, the schema and the rows',
  options: [
    'repair',
    'dry-run',
    'yes',
    'batch-size',
    'strict',
    'sql',
    'json',
    'app',
    'prefix',
    'schema',
    'config',
    'context',
  ],
  async run(invocation) {
    const { flags, terminal } = invocation
    batchSizeOf(flags)
    if (flags.sql && (flags.json || flags.repair))
      throw new CommandError('--sql prints nothing but SQL. Leave out --json and --repair.')
    const stray = (['dry-run', 'yes'] as const).find((option) => flags[option] && !flags.repair)
    if (stray) throw new CommandError(`--${stray} is for a repair. Add --repair.`)
    const report: Report = { findings: [], repairs: [] }
    await withApp(invocation, (apis) => examine(apis, invocation, report)).catch((error: unknown) =>
      report.findings.push(...ofDefinition(error)),
    )
    const distinct = [...new Map(report.findings.map((each) => [each.message, each])).values()]
    // Errors go first, since the SQL of a warning may need the column that one of them adds.
    const findings = [...distinct.filter(isError), ...distinct.filter((each) => !isError(each))]
    const ok = !report.interrupted && !findings.some((each) => flags.strict || isError(each))
    if (flags.json) terminal.json({ ok, ...report, findings })
    else if (flags.sql) printSql(findings, invocation)
    else if (!report.interrupted) terminal.print(describeFindings(findings))
    return report.interrupted ? EXIT.interrupted : ok ? EXIT.ok : EXIT.findings
  },
}
