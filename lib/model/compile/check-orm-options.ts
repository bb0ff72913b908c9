import { type EntityMetadata, Utils } from '@mikro-orm/core'
import type { EntityManager } from '@mikro-orm/postgresql'
import { DefinitionError } from '../../definition/definition-error.js'
import { brokenInternal } from '../../orm/proofs.js'
import { ENTITY_ORDER } from '../../orm/verdicts/entities.js'
import { type Objection, objectionsTo } from '../../orm/verdicts/judge.js'
import { cascadeGraph } from '../cascade-graph.js'
import { ignoresEntityOrder } from '../entity-order.js'
import { hasTable } from '../model.js'
import type { Registry } from '../registry.js'

/** The entities that a resource serves or a cascade reaches. The host's others are not our concern. */
function entitiesInUse(em: EntityManager, registry: Registry): Set<EntityMetadata> {
  const served = [...registry.resources.values()].filter(hasTable).map(({ table }) => table)
  const cascaded = cascadeGraph(em).edges.flatMap(({ parent, child }) => [parent, child])
  return new Set([...served, ...cascaded].map(({ meta }) => meta))
}

type Warning = Pick<Objection, 'code' | 'subject'> & { message: string }

/** Stops start-up where the verdicts on the ORM's options say so, and returns their warnings. */
export function checkOrmOptions(em: EntityManager, registry: Registry): Warning[] {
  const objections = objectionsTo(em, entitiesInUse(em, registry))
  const fatal = objections.find(({ stopsStartUp }) => stopsStartUp)
  if (fatal) throw new DefinitionError(fatal.place, fatal.fault)
  const unordered = [...registry.resources.values()].filter(ignoresEntityOrder)
  return [
    ...objections.map(({ code, subject, place, fault }) => ({
      code,
      subject,
      message: `${place}: ${fault}`,
    })),
    ...unordered.map(({ type }): Warning => ({
      code: 'orm-option-not-honoured',
      subject: `${type}.orderBy`,
      message: `Resource "${type}": the orderBy of its entity cannot be honoured. ${ENTITY_ORDER.effect} ${ENTITY_ORDER.remedy}`,
    })),
  ]
}

/** Stops start-up on a version of MikroORM whose internals are not as the plugin needs them. */
export async function checkOrmInternals(em: EntityManager): Promise<void> {
  const broken = await brokenInternal(em)
  if (!broken) return
  const error = new DefinitionError(
    `MikroORM ${Utils.getORMVersion()}`,
    `the plugin cannot ${broken.task} on it. Upgrade the plugin, or go back to the version of MikroORM that last worked.`,
  )
  throw Object.assign(error, { cause: broken.cause })
}
