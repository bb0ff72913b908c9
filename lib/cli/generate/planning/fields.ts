// Chooses a resource's attributes and relationships.
import type { EntityMetadata, EntityProperty } from '@mikro-orm/core'
import { tableOf } from '../../../model/compile/compile-table.js'
import { isRequired } from '../../../model/values/column-types.js'
import { serializerOf } from '../../../model/values/serializers.js'
import { unfilledByEntity } from '../../../repair/schema/impossible-creates.js'
import { isLink, isSame, ruleOf } from './foreign-keys.js'
import {
  type NamedKey,
  namedKeys,
  type StoredNames,
  targetOf,
  targetStoredAs,
} from './named-keys.js'
import { camel, Names, servesAsField } from './names.js'
import {
  isImplied,
  isRelation,
  MAY_BE_SECRET,
  nonPublicMembers,
  reasonToOmit,
} from './omissions.js'
import { type Listed, NOW, type PlannedField, type PlannedResource } from './plan.js'
import { isReadOnly, type Selection } from './selection.js'
import { type Orm, refusalOf } from './trial.js'

class FieldPlanner {
  private readonly names: Names
  /** The properties that a guessed relationship stands for. */
  private readonly guessed = new Set<string>()

  constructor(
    private readonly orm: Orm,
    private readonly resource: PlannedResource,
    private readonly listed: readonly Listed[],
  ) {
    this.names = new Names(['id', 'type', ...Object.keys(resource.meta.properties)])
  }

  /** The field's name, with the option that points at the property where the two differ. */
  private named(prop: EntityProperty): PlannedField {
    if (servesAsField(prop.name, isRelation(prop))) return { name: prop.name, options: {} }
    const plain = camel(prop.name) || 'field'
    const prefixed = camel(`${this.resource.meta.className} ${plain}`)
    const letters = prop.name.replace(/[^\p{L}\p{N}]+/gu, ' ').trim()
    const choices = [
      /^[ -~]*$/.test(letters) ? plain : letters,
      plain,
      prefixed,
      `${plain}Value`,
    ].filter((name) => servesAsField(name, isRelation(prop)))
    return { name: this.names.claim(...choices), options: { property: prop.name } }
  }

  /** Adds the field with the first set of options that start-up accepts. Returns the refusal if there is none. */
  private add(
    kind: 'attributes' | 'relationships',
    { name, options: always, note }: PlannedField,
    choices: PlannedField['options'][],
    targets: readonly Listed[] = [],
  ): string | undefined {
    const { type, value } = this.resource
    const others = targets
      .filter((target) => target.type !== type)
      .map((target) => ({ type: target.type, entity: target.meta?.class }))
    let refusal: string | undefined
    for (const choice of choices) {
      const options = { ...choice, ...always }
      refusal = refusalOf(this.orm, { type, entity: value, [kind]: { [name]: options } }, ...others)
      if (refusal) continue
      this.resource[kind].push({ name, options, note })
      break
    }
    return refusal
  }

  /** Whether a create must be given the property's value. */
  private needsValue(prop: EntityProperty): boolean {
    const { meta } = this.resource
    const isStored =
      prop.kind === 'scalar' || prop.kind === 'm:1' || (prop.kind === '1:1' && prop.owner)
    if (!isStored || prop.formula || !isRequired(prop) || isReadOnly(meta)) return false
    return unfilledByEntity(this.orm.em, tableOf(this.orm.em, meta), prop.fieldNames).length > 0
  }

  private addAttribute(prop: EntityProperty): string | undefined {
    const value = tableOf(this.orm.em, this.resource.meta).columns.get(prop.name)?.value
    const isPlain = value && value.kind !== 'json' && !value.opaque && !serializerOf(prop)
    const searchable = isPlain ? [{ filterable: true, sortable: true }] : []
    const field = this.named(prop)
    const isTimestamp =
      value?.kind === 'instant' && /^(created|updated|inserted)(At|On)$/.test(camel(prop.name))
    if (isTimestamp && this.needsValue(prop)) field.options.default = NOW
    return this.add('attributes', field, [...searchable, {}])
  }

  private addRelationship(prop: EntityProperty): string | undefined {
    if ('polymorphic' in prop && prop.polymorphic) return 'polymorphic, so it needs a list of types'
    const target = this.listed.find(({ meta }) => isSame(meta, prop.targetMeta))
    if (!target) return `${prop.targetMeta?.className} has no resource`
    const includable = { type: target.type, includable: true }
    const searchable =
      prop.kind === 'm:1' || prop.owner ? [{ ...includable, filterable: true }] : []
    return this.add('relationships', this.named(prop), [...searchable, includable], [target])
  }

  /** Adds the relationship that the columns' names suggest. Returns whether it now stands for them. */
  private addGuess(key: NamedKey, storedNames: StoredNames): boolean {
    const { meta, relationships, guesses } = this.resource
    const typeValues = new Map<Listed, string>()
    const held = (key.type && storedNames.get(key.type)) ?? []
    for (const stored of held) {
      const target = targetStoredAs(stored, this.listed)
      if (target && !typeValues.has(target)) typeValues.set(target, stored)
    }
    // Where `plan_type` holds values and none names an entity, it tells the kind of plan, and `plan_id` is a plain key.
    const isPlain = !key.type || (held.length > 0 && typeValues.size === 0)
    const only = isPlain ? targetOf(this.orm, meta, key, this.listed) : undefined
    const typeProperty = only ? undefined : key.type?.name
    const targets = only ? [only] : [...typeValues.keys()]
    if (!only && !typeProperty) return false

    const wanted = [key.name, `${key.name}Record`].filter((each) => servesAsField(each, true))
    const name = this.names.claim(...wanted)
    const options: PlannedField['options'] = {
      type: only?.type ?? targets.map(({ type }) => type),
      property: key.id.name,
      ...(typeProperty && {
        typeProperty,
        typeValues: Object.fromEntries([...typeValues].map(([{ type }, stored]) => [type, stored])),
      }),
      includable: true,
    }
    const note = 'Guessed from the name of its column. No foreign key stands behind it.'
    const choices = [{ ...options, filterable: true }, options]
    const isAdded =
      targets.length > 0 &&
      !this.add('relationships', { name, options: {}, note }, choices, targets)
    if (isAdded) guesses.push({ name, holder: key.id, targets })
    else if (typeProperty) {
      const advice = `These columns look like a polymorphic relationship. To serve them as one, list its types, and what ${typeProperty} holds for each.`
      relationships.push({ name, options, note: advice, isDraft: true })
    }
    if (isAdded && typeProperty) this.guessed.add(typeProperty)
    return isAdded
  }

  addFields(storedNames: StoredNames): void {
    const { meta, entity, leftOut } = this.resource
    const nonPublic = nonPublicMembers(entity.file)
    const reasonFor = (prop: EntityProperty): string | undefined =>
      reasonToOmit(meta, prop, nonPublic)
    for (const key of namedKeys(this.orm, meta)) {
      // The id of a token is no more of a secret than a foreign key to it would be.
      const mayBeShown = [key.id, key.type ?? key.id].every(
        (prop) => !isImplied(meta, prop) && [undefined, MAY_BE_SECRET].includes(reasonFor(prop)),
      )
      if (mayBeShown && this.addGuess(key, storedNames)) this.guessed.add(key.id.name)
    }
    for (const prop of Object.values(meta.properties)) {
      if (isImplied(meta, prop) || this.guessed.has(prop.name)) continue
      const reason =
        reasonFor(prop) ?? (isRelation(prop) ? this.addRelationship(prop) : this.addAttribute(prop))
      if (reason)
        leftOut.push({
          property: prop.name,
          reason,
          ...(this.needsValue(prop) && { isNeeded: true }),
        })
    }
    // The other kinds of key are fields, which the client sends as such.
    this.resource.needsClientIds = meta
      .getPrimaryProps()
      .some((prop) => isImplied(meta, prop) && this.needsValue(prop))
  }

  /** Adds the to-many side of a relationship that points here, and returns its name. */
  private addInverse(child: PlannedResource, back: string): string {
    const plain = child === this.resource && back === 'parent' ? 'children' : camel(child.type)
    const name = this.names.claim(plain, camel(`${child.type} by ${back}`))
    const options = { type: child.type, inverse: back, includable: true }
    this.resource.relationships.push({ name, options })
    return name
  }

  /** A cascade follows the entity's own side of a foreign key, or else a relationship that mirrors the key. */
  addDependants(entities: readonly EntityMetadata[], planned: readonly PlannedResource[]): void {
    const { meta, type, dependants } = this.resource
    if (isReadOnly(meta)) return
    for (const child of entities) {
      const served = planned.find((each) => each.meta === child)
      const keys = (child.relations ?? []).filter((prop) => isSame(prop.targetMeta, meta))
      const guesses = (served?.guesses ?? []).filter(({ targets }) =>
        targets.some((each) => each.type === type),
      )
      if (keys.length + guesses.length === 0 || isReadOnly(child) || isLink(this.orm, child))
        continue
      for (const holder of keys) {
        const rule = ruleOf(child, holder)
        if (!rule) continue
        const own = meta.relations.find(
          (each) =>
            isSame(each.targetMeta?.root, child.root) &&
            each.mappedBy === holder.name &&
            !each.where,
        )
        const back = served?.relationships.find(
          ({ name, options }) => (options.property ?? name) === holder.name,
        )
        if (own) {
          if (isSame(own.targetMeta, child)) dependants.push({ name: own.name, rule, holder })
        } else if (served && back)
          dependants.push({ name: this.addInverse(served, back.name), rule, holder })
      }
      // A name cannot tell that the rows should go with their target, so a guess never suggests a cascade.
      for (const { name: back, holder } of guesses) {
        const name = this.addInverse(served as PlannedResource, back)
        if (!holder.nullable) dependants.push({ name, rule: 'restrict', holder })
      }
    }
  }
}

/** Fills in the fields and dependants of each planned resource. */
export function planFields(
  orm: Orm,
  entities: readonly EntityMetadata[],
  { planned, listed }: Selection,
  storedNames: StoredNames,
): void {
  const planners = planned.map((resource) => new FieldPlanner(orm, resource, listed))
  for (const planner of planners) planner.addFields(storedNames)
  for (const planner of planners) planner.addDependants(entities, planned)
}
