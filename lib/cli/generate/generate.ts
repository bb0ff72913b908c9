import { existsSync, readFileSync } from 'node:fs'
import { basename, dirname, extname, join, resolve } from 'node:path'
import { type Command, CommandError, EXIT, type Flags, type Invocation } from '../command.js'
import { resourcesFolder } from '../project/app.js'
import { isTypeScript, shown } from '../project/modules.js'
import { loadConfig, type OrmConfig, sourceConfigFile, startOrm } from '../project/orm.js'
import { type Binding, type Dialect, importBinding } from './code.js'
import { findExports } from './planning/entity-modules.js'
import { planFields } from './planning/fields.js'
import { dialectOf, existingResources, type Outcome, writeSource } from './folder.js'
import { helperCalls } from './source/helper-calls.js'
import { readStoredNames } from './planning/named-keys.js'
import { existingTrashColumn } from './planning/trash-columns.js'
import { trashStorage } from '../../definition/soft-deletable.js'
import { Variables, wordsOf } from './planning/names.js'
import type { Listed } from './planning/plan.js'
import { describeReport, type Report } from './report.js'
import { entitiesOf, entityNamed, isAuditLog, Selection } from './planning/selection.js'
import { indexFile, resourceFile, storeFile } from './source/source-files.js'
import { testAppFile, testFile } from './source/test-files.js'
import type { Orm } from './planning/trial.js'

interface Target {
  config: OrmConfig
  folder: string
  dialect: Dialect
}

/** Entities that were loaded from a build would have the definitions import from it, and be lost with it. */
function refuseCompiledConfig({ file }: OrmConfig, flags: Flags): void {
  const source = sourceConfigFile()
  if (file && source && !flags.config && isTypeScript(source) && !isTypeScript(file))
    throw new CommandError(
      `${shown(file)} is compiled, and generate needs the sources. Install a loader (npm install --save-dev tsx), and pass --config ${source}.`,
    )
}

async function select(
  orm: Orm,
  { folder, dialect }: Target,
  { flags, names, terminal }: Invocation,
): Promise<Selection> {
  const entities = entitiesOf(orm)
  const named = new Set(names.map((name) => entityNamed(entities, name)))
  const chosen = named.size > 0 || flags.store ? [...named] : entities
  if (chosen.length === 0 && !flags.store)
    throw new CommandError('The ORM has no entities. List them under entities in its config.')
  const sources = await findExports(chosen)
  const variables = new Variables()
  const existing = await existingResources(folder, dialect, entities, variables, (file, error) => {
    if (!flags.force) throw error
    terminal.note(`${shown(file)} could not be loaded, so it counts as absent.`)
  })
  const selection = new Selection(
    { path: folder, extension: dialect.extension },
    variables,
    existing,
  )
  for (const meta of chosen) selection.addEntity(orm, meta, sources.get(meta), named.has(meta))
  const storedNames = await readStoredNames(
    orm,
    selection.planned.map(({ meta }) => meta),
  )
  planFields(orm, entities, selection, storedNames)
  return selection
}

/** The entity for the audit option, if there is no doubt which. */
async function auditLog(orm: Orm, selection: Selection): Promise<Binding | undefined> {
  const [meta, other] = entitiesOf(orm).filter(isAuditLog)
  const source = meta && !other && (await findExports([meta])).get(meta)
  return source ? selection.bind(meta, source) : undefined
}

function storeType(name: string): string {
  const type = wordsOf(name).join('-')
  if (!type) throw new CommandError(`"${name}" cannot be a type. Use a name such as "sites".`)
  return type
}

async function write(orm: Orm, target: Target, invocation: Invocation): Promise<Report> {
  const { config, folder, dialect } = target
  const { flags, names } = invocation
  const selection = await select(orm, target, invocation)
  const { planned, listed, skipped } = selection
  const store = flags.store === undefined ? [] : [selection.addStore(storeType(flags.store))]
  const files: { path: string; outcome: Outcome }[] = []
  const put = async (file: string, lines: string[], force = flags.force): Promise<Outcome> => {
    const outcome = await writeSource(file, lines, force)
    files.push({ path: shown(file), outcome })
    return outcome
  }
  // Writing a file anew would lose the other resources in it, or the name that they import.
  const mayReplace = ({ definition }: Listed): boolean =>
    Boolean(flags.force) &&
    definition.exported === definition.local &&
    listed.filter((each) => each.definition.file === definition.file).length === 1

  for (const resource of planned)
    await put(resource.definition.file, resourceFile(dialect, resource), mayReplace(resource))
  for (const each of store)
    await put(each.definition.file, storeFile(dialect, each), mayReplace(each))

  // The shared files hold the user's own options, so only a run over everything replaces them.
  const replacesShared = Boolean(flags.force) && names.length === 0 && store.length === 0
  const index = join(folder, `index${dialect.extension}`)
  const audit = await auditLog(orm, selection)
  if (listed.length > 0) await put(index, indexFile(dialect, index, listed, audit), replacesShared)
  if (flags.tests && listed.length > 0) {
    const app = resolve('test', basename(folder), `app${dialect.extension}`)
    await put(app, testAppFile(dialect, app, index, config), replacesShared)
    for (const { type, definition } of [...planned, ...store]) {
      const name = basename(definition.file, extname(definition.file))
      const file = join(dirname(app), `${name}.test${dialect.extension}`)
      await put(file, testFile(dialect, file, app, type))
    }
  }

  const indexed = new Set(existsSync(index) ? readFileSync(index, 'utf8').split(/[^\w$]+/) : [])
  const place = config.file ?? resolve('package.json')
  return {
    files,
    skipped,
    leftOut: planned.flatMap(({ meta, leftOut }) =>
      leftOut.map((each) => ({ entity: meta.className, ...each })),
    ),
    cascades: planned.flatMap(({ type, dependants }) =>
      dependants.map(({ name, rule }) => ({ type, name, rule })),
    ),
    guesses: planned.flatMap(({ type, guesses }) =>
      guesses.map(({ name, targets }) => ({
        type,
        name,
        targets: targets.map((each) => each.type),
      })),
    ),
    drafts: planned.flatMap(({ type, relationships }) =>
      relationships.filter(({ isDraft }) => isDraft).map(({ name }) => ({ type, name })),
    ),
    trashColumns: planned.flatMap(({ meta }) => {
      const column = trashStorage(meta) ? undefined : existingTrashColumn(meta)
      return column ? { entity: meta.className, column: column.name } : []
    }),
    index: shown(index),
    isFound: folder === resourcesFolder(config.file),
    missingFromIndex: [...planned, ...store]
      .filter(({ definition }) => !indexed.has(definition.local))
      .map(({ definition }) => importBinding(dialect, index, definition)),
    config: shown(place),
    helperCalls: helperCalls(orm, planned, dialect, place).join('\n'),
  }
}

export const generate: Command = {
  summary: 'Write a resource definition for each entity, and an index',
  example: 'Post Comment --tests',
  names: 'entities',
  options: ['out', 'store', 'tests', 'force', 'json', 'config', 'context'],
  async run(invocation) {
    const { flags, names, terminal } = invocation
    terminal.progress('Reading the entities')
    const config = await loadConfig(flags)
    refuseCompiledConfig(config, flags)
    const folder = resolve(flags.out ?? resourcesFolder(config.file))
    const orm = await startOrm(config)
    const target = { config, folder, dialect: dialectOf(config.file, folder) }
    const report = await write(orm, target, invocation).finally(() => orm.close(true))
    if (flags.json) terminal.json(report)
    else terminal.print(describeReport(report, flags.force))
    const isIncomplete = names.length > 0 ? report.skipped.length > 0 : report.files.length === 0
    return isIncomplete ? EXIT.findings : EXIT.ok
  },
}
