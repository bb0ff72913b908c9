import { indented } from './code.js'
import type { Outcome } from './folder.js'
import { MARKS_DELETED, MAY_BE_SECRET } from './planning/omissions.js'
import type { Dependant, LeftOut } from './planning/plan.js'

export interface Report {
  files: { path: string; outcome: Outcome }[]
  skipped: { entity: string; reason: string }[]
  leftOut: (LeftOut & { entity: string })[]
  cascades: { type: string; name: string; rule: Dependant['rule'] }[]
  /** The relationships that only the names of their columns suggest. */
  guesses: { type: string; name: string; targets: string[] }[]
  /** The polymorphic relationships whose types are unknown, and which are written as comments. */
  drafts: { type: string; name: string }[]
  /** The columns that mark deleted rows, in entities that are not soft-deletable yet. */
  trashColumns: { entity: string; column: string }[]
  index: string
  /** Whether the other commands find the index without being told. */
  isFound: boolean
  /** The imports that a kept index lacks. */
  missingFromIndex: string[]
  config: string
  /** Source text, whose imports are relative to the config. */
  helperCalls: string
}

const section = (title: string, lines: readonly string[]): string[] =>
  lines.length > 0 ? [[title, ...indented(lines)].join('\n')] : []

/** Short items, several to a line. */
const flowed = (items: readonly string[]): string[] =>
  items.join(', ').match(/\S.{0,96}(?:,(?= )|$)|\S+/g) ?? []

function omissions({ leftOut }: Report): string[] {
  const nameOf = ({ entity, property }: Report['leftOut'][number]): string =>
    `${entity}.${property}`
  const secrets = leftOut.filter(({ reason }) => reason === MAY_BE_SECRET)
  const others = leftOut.filter(
    ({ reason }) => reason !== MAY_BE_SECRET && reason !== MARKS_DELETED,
  )
  return [
    ...section(
      'Left out, since their names suggest secrets. Clients can neither read nor write them. The guess can be wrong\nboth ways, so read the attributes before you allow read:',
      flowed(secrets.map(nameOf)),
    ),
    ...section(
      'Left out:',
      others.map((each) => `${nameOf(each)}: ${each.reason}`),
    ),
    ...section(
      "A create needs these, so their resources have except: ['create'] until you give them a value:",
      flowed(leftOut.filter(({ isNeeded }) => isNeeded).map(nameOf)),
    ),
  ]
}

function suggestions({ guesses, drafts, trashColumns }: Report): string[] {
  return [
    ...section(
      'Relationships guessed from the names of their columns. Check each:',
      flowed(guesses.map(({ type, name, targets }) => `${type}.${name} (${targets.join(' or ')})`)),
    ),
    ...section(
      'These look polymorphic, but no row tells their types. Complete the comment in each definition:',
      flowed(drafts.map(({ type, name }) => `${type}.${name}`)),
    ),
    ...section(
      'These mark deleted rows already. Until their entities are soft-deletable, those rows are served as live:',
      flowed(trashColumns.map(({ entity, column }) => `${entity}.${column}`)),
    ),
  ]
}

function nextSteps({ files, index, isFound, helperCalls, cascades }: Report): string[] {
  if (files.every(({ outcome }) => outcome === 'kept')) return []
  const steps = [
    'In each definition, open the policy and mark the writable fields. Nothing is permitted yet.',
    cascades.length > 0 && 'Switch on the suggested softDelete where you want it.',
    !isFound && `Add to package.json: "fastify-jsonapi": { "app": ${JSON.stringify(index)} }`,
    `${helperCalls ? '"fastify-jsonapi doctor --sql" prints the migration. ' : ''}"fastify-jsonapi doctor" says what is still wrong.`,
    files.some(({ path, outcome }) => path === index && outcome === 'written') &&
      `Register the plugin with the default export of ${index}: app.register(jsonapi, { ...api, orm })`,
  ]
  return steps.filter(Boolean).map((step, number) => `${number + 1}. ${step}`)
}

export function describeReport(report: Report, isForced = false): string {
  const paths = (...outcomes: Outcome[]): string[] =>
    report.files.filter(({ outcome }) => outcomes.includes(outcome)).map(({ path }) => path)
  return [
    ...section('Written:', paths('written')),
    ...section('Overwritten:', paths('overwritten')),
    ...section(
      `Kept as they are (${isForced ? 'they may hold more than was asked for; delete one to have it anew' : 'see --force'}):`,
      paths('kept'),
    ),
    ...section(
      'Skipped:',
      report.skipped.map(({ entity, reason }) => `${entity}: ${reason}`),
    ),
    ...omissions(report),
    ...suggestions(report),
    ...section(`Add these to the resources in ${report.index}:`, report.missingFromIndex),
    ...section(
      `For soft deletes, put the calls that you want beside the entities, or in ${report.config}:`,
      report.helperCalls ? report.helperCalls.split('\n') : [],
    ),
    ...section('Next:', nextSteps(report)),
  ].join('\n\n')
}
