// Selections that are the same for every caller are parsed once. They hold names of the model, and no values.
import { LruMap } from 'toad-cache'
import type { Resource } from '../../model/model.js'
import type { Selection } from '../../model/query.js'
import { remembered } from '../../model/remembered.js'
import type { QueryParameters } from '../../protocol/query-string.js'

/** For each type of primary data. */
export const MAX_SELECTIONS = 100
const MAX_KEY_LENGTH = 1000

export const selectionsOf = remembered<Resource, LruMap<Selection>>(
  () => new LruMap(MAX_SELECTIONS),
)

/** Undefined where the parameters hold values, or ask for what only some callers may have. */
export function selectionKey(query: QueryParameters): string | undefined {
  const { include, fields, withActions } = query
  if (query.parts ?? query.withCount ?? query.withTrashedCount) return undefined
  if (!include && !withActions && fields.size === 0) return ''
  const key = JSON.stringify([include, withActions, [...fields]])
  return key.length > MAX_KEY_LENGTH ? undefined : key
}
