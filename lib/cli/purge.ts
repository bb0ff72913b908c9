import type { PurgeResult } from '../definition/trash-service.js'
import type { RegisteredApi } from '../plugin.js'
import { retainedResources } from '../cascade/retention.js'
import {
  batchSizeOf,
  type Command,
  CommandError,
  EXIT,
  interruptible,
  type Invocation,
} from './command.js'
import { connect, withApp } from './project/app.js'
import { listCounts } from './terminal.js'

interface Purged extends PurgeResult {
  prefix: string
  liftedBans: number
}

const typesOf = ({ api }: RegisteredApi): string[] =>
  retainedResources(api.registry).map(({ type }) => type)

function checkNames(apis: RegisteredApi[], { names, terminal }: Invocation): void {
  const known = apis.flatMap(typesOf)
  const unknown = names.find((name) => !known.includes(name))
  if (unknown !== undefined)
    throw new CommandError(
      `"${unknown}" is not a resource that expires. Give it softDelete.retentionDays${known.length > 0 ? `, or use one of: ${known.join(', ')}` : ''}.`,
    )
  if (known.length === 0) terminal.note('No resource expires. Set softDelete.retentionDays.')
}

/** Does what one run of the `purge` option's timer does. */
async function purgeApi(
  registered: RegisteredApi,
  { flags, names, terminal }: Invocation,
  signal: AbortSignal,
): Promise<Purged> {
  const { prefix, options } = registered.api
  const dryRun = flags['dry-run'] ?? false
  const em = await connect(registered, flags)
  const unready = (await registered.findings(em)).find(({ fatal }) => fatal)
  if (unready) throw new CommandError(unready.message)
  const service = registered.service({ em })
  const isWhole = names.length === 0
  terminal.progress('Looking for expired rows')
  const liftedBans = isWhole && !dryRun ? await service.liftExpiredBans() : 0
  const result = await service.purge({
    resources: isWhole ? undefined : typesOf(registered).filter((type) => names.includes(type)),
    dryRun,
    signal,
    batchSize: batchSizeOf(flags) ?? options.purge?.batchSize,
    onProgress: ({ counts }) =>
      terminal.progress(`${dryRun ? 'Found' : 'Removed'} ${listCounts(counts)}`),
  })
  return { prefix, ...result, liftedBans }
}

function describe(
  { prefix, counts, anonymized, blocked, liftedBans }: Purged,
  dryRun: boolean,
): string {
  const lines = [
    `${dryRun ? 'would remove' : 'removed'} ${listCounts(counts)}`,
    anonymized && `${dryRun ? 'would anonymize' : 'anonymized'} ${listCounts(anonymized)}`,
    liftedBans > 0 && `lifted expired bans: ${liftedBans}`,
    ...blocked.map(({ type, id, detail }) => `${type} ${id} stays: ${detail}`),
  ]
  return lines.flatMap((line) => (line ? `${prefix || '/'}: ${line}` : [])).join('\n')
}

export const purge: Command = {
  summary: 'Remove the trashed rows whose retention has ended',
  example: 'posts --dry-run',
  names: 'types',
  options: ['dry-run', 'batch-size', 'json', 'app', 'prefix', 'schema', 'config', 'context'],
  async run(invocation) {
    const { flags, terminal } = invocation
    const dryRun = flags['dry-run'] ?? false
    batchSizeOf(flags)
    const { result: apis, interrupted } = await withApp(invocation, (registrations) => {
      checkNames(registrations, invocation)
      return interruptible(async (signal) => {
        const results: Purged[] = []
        for (const registered of registrations) {
          if (signal.aborted) break
          const purged = await purgeApi(registered, invocation, signal)
          if (!flags.json) terminal.print(describe(purged, dryRun))
          results.push(purged)
        }
        return results
      })
    })
    if (flags.json) terminal.json({ dryRun, interrupted, apis })
    if (!interrupted)
      return apis.some(({ blocked }) => blocked.length > 0) ? EXIT.findings : EXIT.ok
    terminal.note('Stopped early. Run it again to go on.')
    return EXIT.interrupted
  },
}
