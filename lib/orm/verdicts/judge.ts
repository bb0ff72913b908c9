// What follows from the verdicts for one ORM: what start-up says, and which entities may go round the ORM.
import type { EntityMetadata } from '@mikro-orm/core'
import type { EntityManager } from '@mikro-orm/postgresql'
import { optionsOf, type SetOption, settingsOf } from './table.js'
import type { RowWrite, Use } from './verdict.js'

export interface Objection {
  code: 'orm-option-not-honoured' | 'orm-option-unknown'
  place: string
  /** What tells this objection from others with its code. */
  subject: string
  /** The fault and its remedy. */
  fault: string
  stopsStartUp: boolean
}

/** A plain `true` stands for "when the option is on". A callback is also asked about `false`, as in `persist: false`. */
function holds<Rest extends unknown[]>(
  rule: boolean | ((use: Use, ...rest: Rest) => boolean) | undefined,
  use: Use,
  ...rest: Rest
): boolean {
  return typeof rule === 'function' ? rule(use, ...rest) : rule === true && use.value !== false
}

const isUnknown = ({ verdict, use }: SetOption): boolean => !verdict && use.value !== false

function limitsMet({ name, place, path, use, verdict }: SetOption): Objection[] {
  return (verdict?.limits ?? [])
    .filter(
      ({ startUp, when = true }) =>
        startUp !== 'passes' && when !== 'by resource' && holds(when, use),
    )
    .map(({ effect, remedy, startUp }) => ({
      code: 'orm-option-not-honoured',
      place,
      subject: path,
      fault: `${name} cannot be honoured. ${effect} ${remedy}`,
      stopsStartUp: startUp === 'stops',
    }))
}

/** One for each name, since a newer ORM may add the same to every entity. */
function unknownAmong(options: readonly SetOption[]): Objection[] {
  const byName = new Map<string, SetOption>()
  for (const option of options.filter(isUnknown).reverse())
    byName.set(`${option.family}.${option.name}`, option)
  return [...byName.values()].reverse().map(({ family, name, place }) => ({
    code: 'orm-option-unknown',
    place,
    subject: `${family}.${name}`,
    fault: `${name} is not an option that this version of the plugin knows, so the API may ignore it. Check its spelling, or upgrade the plugin.`,
    stopsStartUp: false,
  }))
}

/** What start-up has to say about the settings and these entities. */
export function objectionsTo(em: EntityManager, entities: Iterable<EntityMetadata>): Objection[] {
  const options = [...settingsOf(em), ...[...entities].flatMap((meta) => optionsOf(em, meta))]
  return [...options.flatMap(limitsMet), ...unknownAmong(options)]
}

/**
 * Makes the test of whether a row of the entity must be written by a flush. It must for an unknown option.
 * Keep the test and ask it for each write, since the host can register a subscriber at any time.
 */
export function flushTest(
  em: EntityManager,
  meta: EntityMetadata,
  write: RowWrite,
): (em: EntityManager) => boolean {
  const needsFlush = (option: SetOption, use = option.use): boolean =>
    isUnknown(option) || holds(option.verdict?.needsFlush, use, write)
  if (optionsOf(em, meta).some((option) => needsFlush(option))) return () => true
  const settings = settingsOf(em).filter((each) => isUnknown(each) || each.verdict?.needsFlush)
  return (current) => settings.some((each) => needsFlush(each, { ...each.use, em: current }))
}

/** Whether the host's code takes part in loading the entity, so that a plain row would not do. */
export function needsEntities(em: EntityManager, meta: EntityMetadata): boolean {
  return [...settingsOf(em), ...optionsOf(em, meta)].some(({ verdict, use }) =>
    holds(verdict?.needsEntity, use),
  )
}
