import { offers, type OperationName, policyNameOf, ruleOf } from './operations.js'
import type { Field, Resource } from './model.js'
import type { Column } from './table.js'
import { isSafeMethod } from '../protocol/headers/methods.js'

/** A write that some caller may ask of a resource, and what that does to its table. */
export interface GrantedWrite {
  /** The option that grants it, such as `policy.update`. */
  option: string
  statement: 'insert' | 'update' | 'delete' | 'lock'
}

/** The operations that start-up holds against a view or a read-only entity, and what each does to its table. */
const STATEMENTS = {
  create: 'insert',
  update: 'update',
  delete: 'delete',
  trash: 'update',
  restore: 'update',
  'force-delete': 'delete',
  purge: 'delete',
} as const satisfies Partial<Record<OperationName, GrantedWrite['statement']>>

const isGranted = (rule: unknown): boolean => rule !== undefined && rule !== false

/** The columns of the resource's own table that a client's value for the field goes to. */
export function writtenColumns(field: Field): Column[] {
  if (!field.definition.writable) return []
  if (field.definition.save) return []
  if (field.kind === 'attribute') return field.column ? [field.column] : []
  return field.branches.flatMap(({ link }) => (link.kind === 'key' && link.column) || [])
}

function statementOf(resource: Resource, name: keyof typeof STATEMENTS): GrantedWrite['statement'] {
  if (name === 'delete' && policyNameOf(resource, name) === 'trash') return STATEMENTS.trash
  if (name !== 'update') return STATEMENTS[name]
  const fields = [...resource.attributes.values(), ...resource.relationships.values()]
  const changesRow = fields.some(
    (field) => writtenColumns(field).length > 0 || field.definition.set,
  )
  return changesRow ? 'update' : 'lock'
}

/** An endpoint that a handler replaces is the host's affair. */
export function grantedWrites(resource: Resource): GrantedWrite[] {
  const { handlers = {}, actions = {} } = resource.definition
  const writes: GrantedWrite[] = []
  for (const name of Object.keys(STATEMENTS) as (keyof typeof STATEMENTS)[]) {
    const isReplaced = Boolean((handlers as Record<string, unknown>)[name])
    if (isReplaced || !offers(resource, name) || !isGranted(ruleOf(resource, name))) continue
    const option = `policy.${policyNameOf(resource, name)}`
    writes.push({ option, statement: statementOf(resource, name) })
  }
  for (const [name, action] of Object.entries(actions))
    if (action?.on === 'resource' && !isSafeMethod(action.method) && isGranted(action.policy))
      writes.push({ option: `the action ${name}`, statement: 'lock' })
  return writes
}
