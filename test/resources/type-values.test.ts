import { defineStoreResource, queryInMemory, softDeletable } from 'fastify-jsonapi-softdelete'
import t from 'tap'
import { serve } from '../support/api.js'
import { createOrm } from '../support/database.js'
import { entity, hidden, hiddenIn, open, query, ref, text, toOne } from '../trash/support.js'
import { dataOf } from './support.js'

const Recipe = entity('Recipe', { title: text })
const Menu = entity('Menu')
const Star = entity('Star', { ownerType: text, ownerId: { type: 'integer', nullable: true } })
const Chef = entity('Chef', { id: { type: 'uuid', primary: true } })
const Pin = entity('Pin', { itemType: text, itemId: text, menu: toOne(() => Menu) })
for (const each of [Recipe, Menu, Chef]) softDeletable(each)
softDeletable(Pin, { parents: ['itemId', 'menu'] })
softDeletable(Star, { parents: ['ownerId'] })
const orm = await createOrm(t, [Recipe, Menu, Star, Chef, Pin])
await query(
  orm,
  `insert into recipes (id, title) values (1, 'Soup'), (2, 'Pie');
  insert into menus (id) values (1);
  insert into stars (id, owner_type, owner_id) values
    (11, 'Kitchen::Recipe', 1), (12, 'menus', 1), (13, 'Chef', 1), (14, 'recipes', 1), (15, 'Chef', 2), (16, null, null)`,
)

const owner = {
  type: ['recipes', 'menus'],
  property: 'ownerId',
  typeProperty: 'ownerType',
  typeValues: { recipes: 'Kitchen::Recipe' },
  writable: true,
  includable: true,
}
const stars = { type: 'stars', inverse: 'owner', writable: true, filterable: true }
const resources = (changes = {}) => [
  open(Recipe, { relationships: { stars }, softDelete: { cascade: ['stars'] } }),
  open(Menu, { relationships: { stars }, softDelete: { cascade: ['stars'] } }),
  open(Star, { relationships: { owner: { ...owner, ...changes } } }),
]
const { app, api } = await serve(t, orm, { resources: resources() })
const stored = async (id) =>
  (await query(orm, `select owner_type from stars where id = ${id}`))[0].owner_type
const ids = async (path, parameters?) => dataOf(await api.get(path, parameters)).map(({ id }) => id)

t.test('a read knows a type by its stored name alone', async (t) => {
  const list = await api.get('/stars', { include: 'owner' })
  t.strictSame(
    dataOf(list).map(({ relationships }) => relationships.owner.data),
    [ref('recipes', 1), ref('menus', 1), null, null, null, null],
  )
  t.equal(list.document.included!.length, 2)
  t.strictSame(await ids('/recipes/1/stars'), ['11'])
  t.strictSame(await ids('/recipes', { filter: { stars: 11 } }), ['1'])
})

t.test('check() lists the stored names that no relationship knows', async (t) => {
  const { warnings } = await app.jsonapi.service().check()
  t.strictSame(
    warnings.map(({ id }) => id),
    ['type-value-unknown:stars.owner_type'],
  )
  t.match(warnings[0]!.message, '"Chef" (2), "recipes" (1). ')
})

t.test('a row with an unknown name keeps it when it is saved back', async (t) => {
  const saved = await api.patch('/stars/13', { data: dataOf(await api.get('/stars/13')) })
  t.equal(saved.statusCode, 200)
  t.equal(await stored(13), 'Chef')
})

t.test('a cascade follows the stored name', async (t) => {
  await api.action('recipes', 1, 'trash')
  t.strictSame(await hiddenIn(orm, 'stars'), hidden([], [11]))
  await api.action('recipes', 1, 'restore')
  t.strictSame(await hiddenIn(orm, 'stars'), hidden())
})

t.test('a write stores the name, from either side', async (t) => {
  const made = await api.post('/stars', {
    data: { type: 'stars', relationships: { owner: { data: ref('recipes', 2) } } },
  })
  t.equal(await stored(dataOf(made).id), 'Kitchen::Recipe')
  await api.patch('/stars/11/relationships/owner', { data: ref('menus', 1) })
  t.equal(await stored(11), 'menus')
  await api.post('/recipes/2/relationships/stars', { data: [ref('stars', 16)] })
  t.equal(await stored(16), 'Kitchen::Recipe')
})

t.test('a custom store has stored names too', async (t) => {
  const records = [
    { id: 'a', ownerType: 'Kitchen::Recipe', ownerId: '1' },
    { id: 'b', ownerType: 'recipes', ownerId: '1' },
  ]
  const notes = defineStoreResource({
    type: 'notes',
    store: {
      find: (wanted) => records.filter(({ id }) => wanted.includes(id)),
      list: (asked) => queryInMemory(records, asked),
    },
    relationships: { owner: { ...owner, type: 'recipes', writable: false } },
    policy: { read: true },
  } as any)
  const recipes = open(Recipe, { relationships: { notes: { type: 'notes', inverse: 'owner' } } })
  const { api } = await serve(t, orm, { resources: [recipes, notes] })
  t.strictSame(
    dataOf(await api.get('/notes')).map(({ relationships }) => relationships.owner.data),
    [ref('recipes', 1), null],
  )
  t.strictSame(dataOf(await api.get('/recipes/1/relationships/notes')), [ref('notes', 'a')])
})

t.test('names that cannot work stop start-up', async (t) => {
  for (const [changes, fault] of [
    [{ typeValues: { chefs: 'Chef' } }, /names "chefs", which is not in type/],
    [{ typeValues: { recipes: 'menus' } }, /two of its types are stored as "menus"/],
    [{ typeValues: { recipes: 1 } }, /a stored name for each type/],
    [{ typeValues: ['Recipe'] }, /a stored name for each type/],
    [{ typeProperty: undefined }, /needs typeProperty/],
    [{ typeProperty: 'id' }, /needs a text or enum column/],
  ] as const)
    await t.rejects(serve(t, orm, { resources: resources(changes) }), fault)
})

t.test('a text that can be no id points at nothing', async (t) => {
  const uuid = '00000000-0000-4000-8000-00000000000a'
  await query(
    orm,
    `insert into chefs (id) values ('${uuid}');
    insert into pins (item_type, item_id, menu_id) values
      ('Chef', '${uuid}', 1), ('Recipe', '2', 1), ('Chef', 'n/a', 1), ('Recipe', '', 1),
      ('Recipe', '3000000000', 1), ('Recipe', '9999999999999999999', 1)`,
  )
  const item = {
    type: ['chefs', 'recipes'],
    property: 'itemId',
    typeProperty: 'itemType',
    typeValues: { chefs: 'Chef', recipes: 'Recipe' },
  }
  const above = (schema, inverse) =>
    open(schema, {
      relationships: { pins: { type: 'pins', inverse } },
      softDelete: { cascade: ['pins'] },
    })
  const { api, app } = await serve(t, orm, {
    resources: [
      ...[above(Chef, 'item'), above(Recipe, 'item'), above(Menu, 'menu')],
      open(Pin, { relationships: { item, menu: { type: 'menus' } } }),
    ],
  })
  t.strictSame(
    dataOf(await api.get('/pins')).map(({ relationships }) => relationships.item.data),
    [ref('chefs', uuid), ref('recipes', 2), null, null, null, null],
  )
  await api.action('menus', 1, 'trash')
  await api.action('recipes', 2, 'trash')
  t.equal((await api.action('menus', 1, 'restore')).statusCode, 200)
  t.strictSame(await hiddenIn(orm, 'pins'), hidden([], [2]))
  await api.action('pins', 5, 'trash')
  t.equal((await api.action('pins', 5, 'restore')).statusCode, 200)
  t.equal((await app.jsonapi.service().check()).ok, true)
})
