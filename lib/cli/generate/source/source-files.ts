// The text of a definition, of a custom store and of the index.
import { banStorage } from '../../../definition/bannable.js'
import { trashStorage } from '../../../definition/soft-deletable.js'
import {
  type Binding,
  block,
  comment,
  type Dialect,
  exporting,
  fitted,
  importBinding,
  importNames,
  key,
  list,
  literal,
  PACKAGE,
} from '../code.js'
import type {
  Dependant,
  Listed,
  OptionValue,
  PlannedField,
  PlannedResource,
} from '../planning/plan.js'
import { isReadOnly } from '../planning/selection.js'

const POLICY_NOTE =
  '// Nothing is permitted yet. A rule is true, false, or a function such as ({ user }) => !!user.'
const TRASH_RULES = ['trash', 'viewTrash', 'restore', 'forceDelete']

const denied = (rules: readonly string[]): string[] => rules.map((rule) => `${rule}: false,`)
const switchedOff = (lines: readonly string[]): string[] => lines.map((line) => `// ${line}`)

function sourceOf(value: OptionValue): string {
  if (typeof value === 'function') return '() => new Date()'
  if (typeof value === 'boolean') return String(value)
  if (typeof value === 'string') return literal(value)
  if (Array.isArray(value)) return list(value)
  const members = Object.entries(value).map(([name, text]) => `${key(name)}: ${literal(text)}`)
  return members.length > 0 ? `{ ${members.join(', ')} }` : '{}'
}

function fields(option: string, planned: readonly PlannedField[]): string[] {
  const lines = planned.flatMap(({ name, options, note = '', isDraft }) => {
    const items = Object.entries(options).map(([each, value]) => `${each}: ${sourceOf(value)}`)
    const field = fitted(`${key(name)}: {`, items, '},', 2)
    return [...comment(note), ...(isDraft ? switchedOff(field) : field)]
  })
  return lines.length > 0 ? block(`${option}: {`, lines, '},') : []
}

function omissions({ leftOut }: PlannedResource): string[] {
  const needed = leftOut.filter(({ isNeeded }) => isNeeded).map(({ property }) => property)
  const advice = `No row can be created without ${needed.join(', ')}. Remove the next line once a field, a default or a beforeCreate hook supplies that.`
  return [
    ...leftOut.flatMap(({ property, reason }) => comment(`Left out: ${property} (${reason})`)),
    ...(needed.length > 0 ? [...comment(advice), "except: ['create'],"] : []),
  ]
}

function clientIds({ needsClientIds }: PlannedResource): string[] {
  if (!needsClientIds) return []
  return [
    '// The entity has no way to make a key, so a create must bring its id.',
    'id: { clientGenerated: true },',
  ]
}

function softDelete({ dependants, meta }: PlannedResource): string[] {
  if (dependants.length === 0) return []
  const names = (rule: Dependant['rule']): string[] => {
    const matching = dependants.filter((each) => each.rule === rule)
    return fitted(
      `${rule}: [`,
      matching.map(({ name }) => literal(name)),
      '],',
      4,
    )
  }
  const needs = trashStorage(meta) ? '' : ` It needs softDeletable(${meta.className}).`
  return [
    ...comment(
      `Suggested by the keys that point here. Rows under cascade go and return with this one, and those under restrict keep it out of the trash.${needs}`,
    ),
    ...switchedOff(block('softDelete: {', [...names('cascade'), ...names('restrict')], '},')),
  ]
}

function policy({ meta, definition }: PlannedResource): string[] {
  if (isReadOnly(meta)) return ['readOnly: true,', POLICY_NOTE, 'policy: { read: false },']
  const trash = trashStorage(meta)
    ? denied(TRASH_RULES)
    : [...comment(`With softDeletable(${meta.className}):`), ...switchedOff(denied(TRASH_RULES))]
  const ban = banStorage(meta)
    ? [
        ...comment(`Once the index names ${definition.local} in its auth option:`),
        ...switchedOff(denied(['ban'])),
      ]
    : []
  return [
    POLICY_NOTE,
    ...block('policy: {', [...denied(['read', 'create', 'update']), ...trash, ...ban], '},'),
  ]
}

export function resourceFile(dialect: Dialect, resource: PlannedResource): string[] {
  const { type, definition, entity, attributes, relationships } = resource
  const body = [
    `type: ${literal(type)},`,
    `entity: ${entity.local},`,
    ...clientIds(resource),
    '// A field is read-only until it has writable: true.',
    ...fields('attributes', attributes),
    ...fields('relationships', relationships),
    ...omissions(resource),
    '',
    ...softDelete(resource),
    ...(resource.dependants.length > 0 ? [''] : []),
    ...policy(resource),
  ]
  return [
    importNames(dialect, 'defineResource', PACKAGE),
    importBinding(dialect, definition.file, entity),
    '',
    ...block(`${exporting(dialect, definition.local)} defineResource({`, body, '})'),
  ]
}

export function storeFile(dialect: Dialect, { type, definition }: Listed): string[] {
  const typed = (text: string): string => (dialect.typed ? text : '')
  return `${importNames(dialect, 'randomUUID', 'node:crypto')}
${importNames(dialect, `defineStoreResource, queryInMemory${typed(', type Store')}`, PACKAGE)}
${typed('\nexport interface Item {\n  id: string\n  name: string\n}\n')}
// These records last as long as the process. Put your file, cache or service in their place.
const kept = new Map${typed('<string, Item>')}()

// Only find is required. Each further method mounts its routes.
const store${typed(': Store<Item>')} = {
  find: (ids) => ids.flatMap((id) => kept.get(id) ?? []),
  list: (query) => queryInMemory(kept.values(), query),
  create(values) {
    const item = { name: '', ...values, id: randomUUID() }
    kept.set(item.id, item)
    return item
  },
  update: (item, values) => kept.set(item.id, { ...item, ...values }),
  delete: (item) => kept.delete(item.id),
}

${exporting(dialect, definition.local)} defineStoreResource({
  type: ${literal(type)},
  store,
  // A field is read-only until it has writable: true.
  attributes: {
    name: { schema: { type: 'string' }, filterable: true, sortable: true },
  },
  ${POLICY_NOTE}
  policy: { read: false, create: false, update: false, delete: false },
})`.split('\n')
}

export function indexFile(
  dialect: Dialect,
  file: string,
  listed: readonly Listed[],
  audit: Binding | undefined,
): string[] {
  const names = listed.map(({ definition }) => definition.local)
  return [
    ...(dialect.typed ? [`import type { JsonApiOptions } from ${literal(PACKAGE)}`] : []),
    ...(audit ? [importBinding(dialect, file, audit)] : []),
    ...listed.map(({ definition }) => importBinding(dialect, file, definition)),
    '',
    "// The plugin's options, for the server and the fastify-jsonapi command alike:",
    '// await app.register(jsonapi, { ...api, orm })',
    ...block(
      dialect.commonJs ? 'module.exports = {' : 'export default {',
      [
        "prefix: '/api',",
        ...fitted('resources: [', names, '],', 1),
        ...(audit ? [`audit: ${audit.local},`] : []),
      ],
      dialect.typed ? "} satisfies Omit<JsonApiOptions, 'orm'>" : '}',
    ),
  ]
}
