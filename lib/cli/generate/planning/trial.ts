// The plugin's own start-up checks decide what can be served, so that the output starts.
import Fastify, { type FastifyBaseLogger } from 'fastify'
import type { Api } from '../../../access/call.js'
import { createApi } from '../../../api.js'
import { DefinitionError } from '../../../definition/definition-error.js'
import type { JsonApiOptions } from '../../../definition/options.js'
import { checkMappings } from '../../../model/compile/check-mapping.js'

export type Orm = JsonApiOptions['orm']

let log: FastifyBaseLogger | undefined

export const emptyApi = (orm: Orm): Api =>
  createApi({ orm, resources: [] }, '', (log ??= Fastify().log))

/** Why start-up would refuse these definitions, if it would. */
export function refusalOf(
  orm: Orm,
  ...resources: { type: string; [option: string]: unknown }[]
): string | undefined {
  try {
    const { registry } = createApi({ orm, resources }, '', (log ??= Fastify().log))
    checkMappings(orm.em, registry)
    return undefined
  } catch (error) {
    if (!(error instanceof DefinitionError)) throw error
    return error.message.replace(/^.*?: /, '')
  }
}
