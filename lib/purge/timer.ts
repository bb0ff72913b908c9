import { type Api, Call } from '../access/call.js'
import { DefinitionError } from '../definition/definition-error.js'
import type { JsonApiOptions } from '../definition/options.js'
import { retainedResources } from '../cascade/retention.js'
import { isBatchSize, purge } from './purge.js'
import { liftExpiredBans } from '../moderation/expired-bans.js'

/** A server that restarts more often than its interval would otherwise never purge. */
const FIRST_RUN_WITHIN = 60_000

/** Lifts expired bans and purges at intervals, one run at a time. Resolves the returned function once the batch in progress has ended. */
export function startPurgeTimer(
  api: Api,
  { intervalMs, em, batchSize, onProgress }: NonNullable<JsonApiOptions['purge']>,
): () => Promise<void> {
  if (!isBatchSize(batchSize))
    throw new DefinitionError('The purge option', 'batchSize must be a whole number from 1 up.')
  const stopping = new AbortController()
  let running: Promise<void> | undefined
  const run = async (): Promise<void> => {
    try {
      const call = new Call(
        api,
        { request: undefined, user: null, userId: null },
        em?.() ?? api.options.orm.em.fork({ disableContextResolution: true }),
      )
      const lifted = await liftExpiredBans(call, stopping.signal)
      if (lifted > 0) api.log.info({ lifted }, 'lifted expired bans')
      const { counts, anonymized, blocked } = await purge(call, retainedResources(api.registry), {
        batchSize,
        onProgress,
        signal: stopping.signal,
      })
      if (blocked.length > 0) api.log.warn({ blocked }, 'the purge skipped blocked rows')
      if (Object.keys(counts).length > 0) api.log.info({ counts }, 'purged expired rows')
      if (anonymized) api.log.info({ anonymized }, 'anonymized expired rows')
    } catch (error) {
      api.log.error({ err: error }, 'the purge failed')
    }
  }
  const tick = (): void => {
    running ??= run().finally(() => (running = undefined))
    timer = setTimeout(tick, intervalMs).unref()
  }
  let timer = setTimeout(tick, Math.min(intervalMs, FIRST_RUN_WITHIN)).unref()
  return async () => {
    clearTimeout(timer)
    stopping.abort()
    await running
  }
}
