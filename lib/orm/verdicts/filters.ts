// The verdicts on what a filter takes, on an entity, in the settings or in `em.addFilter()`.
import type { EntityMetadata } from '@mikro-orm/core'
import { honoured, type Verdicts } from './verdict.js'

/** What `softDeletable()`, `bannable()` and `defineAuditEntity()` keep on their filters. */
export const ADDED_TO_FILTER = ['storage', 'tenancy']

export const FILTER_OPTIONS: Verdicts<keyof EntityMetadata['filters'][string]> = {
  name: honoured(),
  cond: honoured({
    limits: [
      {
        effect:
          "A callback is always asked for its `'read'` condition, which also decides the rows that a write may name.",
        remedy: 'Use a policy for a rule that holds for writes only.',
        startUp: 'passes',
      },
    ],
  }),
  default: honoured(),
  entity: honoured(),
  args: honoured(),
  strict: honoured(),
  rls: honoured({ only: 7 }),
}
