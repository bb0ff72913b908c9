import type { CheckResult, RepairResult } from '../definition/repair.js'
import { cascadeGraph } from '../model/cascade-graph.js'
import type { RegisteredApi } from '../plugin.js'
import { definitionFindings } from '../repair/schema/definition-findings.js'
import { type Finding, withoutAccepted } from '../repair/schema/finding.js'
import { adoptionFindings } from './adoption-findings.js'
import {
  batchSizeOf,
  type Command,
  CommandError,
  EXIT,
  interruptible,
  type Invocation,
} from './command.js'
import {
  describeFindings,
  type Diagnosis,
  isError,
  migrationOf,
  ofDefinition,
  ofFinding,
  ofRows,
} from './diagnoses.js'
import { withTableSql } from './missing-tables.js'
import { connect, withApp } from './project/app.js'
import { listCounts } from './terminal.js'

interface Report {
  findings: Diagnosis[]
  repairs: { dryRun: RepairResult; result?: RepairResult }[]
  interrupted?: boolean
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
    const { api } = registered
    const findings = [
      ...(await withTableSql(em, await registered.findings(em))),
      ...definitionFindings(api.registry),
      ...(await adoptionFindings(em, api)),
    ]
    const ofStartUp = [
      ...withoutAccepted(findings, api.options).map(ofFinding),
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
    const warnings = result.warnings as (Finding & { id: string })[]
    report.findings.push(...warnings.map(ofFinding), ...(isFirst ? ofRows(result) : []))
  }
}

function printSql(findings: Diagnosis[], { flags, terminal }: Invocation): void {
  const others = findings.filter(({ sql }) => !sql)
  if (others.length > 0)
    terminal.note(`SQL cannot mend these.\n${describeFindings(others, flags)}\n`)
  for (const statements of migrationOf(findings, flags)) terminal.verbatim(statements)
}

export const doctor: Command = {
  summary: 'Check the definitions, the schema and the rows',
  example: '--app src/server.ts --strict',
  options: [
    'repair',
    'dry-run',
    'yes',
    'batch-size',
    'strict',
    'all',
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
    else if (!report.interrupted) terminal.print(describeFindings(findings, flags))
    return report.interrupted ? EXIT.interrupted : ok ? EXIT.ok : EXIT.findings
  },
}
