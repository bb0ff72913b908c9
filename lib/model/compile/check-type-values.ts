import { DefinitionError } from '../../definition/definition-error.js'
import type { RelationshipDefinition } from '../../definition/resource/relationships.js'
import type { AnyRecord, Resource } from '../model.js'

/** Each type of a polymorphic relationship must have a stored name of its own. */
export function checkTypeValues(
  place: string,
  { table }: Resource,
  { type, property, typeProperty, typeValues, inverse }: RelationshipDefinition<AnyRecord>,
): void {
  if (typeValues === undefined) return
  const refuse = (fault: string): never => {
    throw new DefinitionError(place, fault)
  }
  if (inverse) refuse(`an inverse uses the typeValues of "${inverse}". Move them there.`)
  if (typeProperty === undefined)
    return refuse('typeValues needs typeProperty, the property that holds those names.')
  if (typeof property === 'string' && table?.meta.properties[property]?.targetMeta)
    refuse(`"${property}" is a relation, whose type the ORM stores. Remove typeValues.`)
  const column = table?.columns.get(typeProperty)
  if (column && column.value.kind !== 'text')
    refuse(`typeValues needs a text or enum column, and "${typeProperty}" is ${column.sqlType}.`)

  const isRecord =
    typeof typeValues === 'object' && typeValues !== null && !Array.isArray(typeValues)
  if (!isRecord || Object.values(typeValues).some((name) => typeof name !== 'string' || !name))
    refuse("typeValues must give a stored name for each type, as { statuses: 'Status' } does.")
  const types = [type].flat()
  const stray = Object.keys(typeValues).find((each) => !types.includes(each))
  if (stray !== undefined)
    refuse(`typeValues names "${stray}", which is not in type. Use one of: ${types.join(', ')}.`)
  const names = types.map((each) => (Object.hasOwn(typeValues, each) ? typeValues[each] : each))
  const shared = names.find((name, index) => names.indexOf(name) !== index)
  if (shared !== undefined)
    refuse(`two of its types are stored as "${shared}", so a row would point at both. Keep one.`)
}
