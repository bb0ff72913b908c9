// The verdicts on what a property takes.
import type { PropertyUse, Verdicts } from './verdict.js'

/** What discovery adds to a property's metadata. These follow from the options. */
export const DERIVED_FROM_PROPERTY: readonly string[] = []

export const PROPERTY_OPTIONS: Verdicts<never, PropertyUse> = {}
