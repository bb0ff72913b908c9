import { defineStoreResource, queryInMemory } from 'fastify-jsonapi-softdelete'
import t from 'tap'
import { serve } from '../support/api.js'
import { assertIds, assertRefused, idsOf, read, walk } from './answers.js'
import { createLibrary } from './library.js'

const library = await createLibrary(t)
const { api } = await library.open(t, {
  books: { filters: { thin: { singular: true, where: () => ({ pages: { $lt: 250 } }) } } },
})
/** The filters, each under the prefix. */
const under = (prefix: string, ...filters: string[]): string =>
  filters.map((filter) => `filter${prefix}${filter}`).join('&')
const some = (...filters: string[]): string => under('[books][some]', ...filters)

t.test('some: one visible member passes every filter', async (t) => {
  await assertIds(t, api, '/authors?', {
    'filter[books.title]=Emma&filter[books.format]=digital': '1',
    [some('[title]=Emma', '[format]=digital')]: '',
    [some('[title]=Emma', '[format]=audio')]: '1',
    [some('[pages][lte]=200')]: '1',
    [some('[genres.name]=Drama', '[not][title]=Emma')]: '2',
    [some('[or][0][title]=Dune', '[or][1][title]=Emma', '[inPrint]=false')]: '1',
    [some('[genres][some][name][contains]=fiction', '[genres][some][id]=sf')]: '2',
    [some('[thin]=1')]: '1',
    [under('[not][books][some]', '[pages]=200')]: '2 3',
    [under('[and]', '[0][books][some][title]=Emma', '[1][books][some][format]=digital')]: '1',
  })
  await assertIds(t, api, '', {
    [`/books?${under('[author.books][some]', '[title]=Emma', '[pages]=200')}`]: '2 3',
    [`/genres?${some('[title]=Withheld')}`]: '',
    [`/shelves?${under('[items][some]', '[name]=Drama', '[id]=drama')}`]: '1',
    [`/shelves?${under('[items][some]', '[name]=Drama', '[id]=sf')}`]: '',
  })
})

t.test('some picks the parents of an include, and can narrow a part', async (t) => {
  const whole = await read(api, `/authors?include=books&${some('[title]=Emma')}`)
  t.strictSame([idsOf(whole.data), idsOf(whole.included)], ['1', '2 3'])
  const part = await read(api, '/authors?include=books&filter[books][genres][some][id]=sf')
  t.strictSame([idsOf(part.data), idsOf(part.included)], ['1 2 3', '1'])
})

t.test('some refuses what it cannot mean, and keeps to the limits', async (t) => {
  const refused = (type: string, name: string) => assertRefused(t, api, `/${type}?${name}=1`, name)
  await refused('authors', 'filter[books][some]')
  await refused('authors', 'filter[books][some][rank]')
  await refused('authors', 'filter[books][some][with-trashed]')
  await refused('authors', 'filter[name][some][id]')
  await refused('books', 'filter[author][some][name]')
  await refused('shelves', 'filter[authors][some][name]')
  const tight = await library.open(t, {}, { limits: { includeDepth: 2, filterDepth: 2 } })
  for (const name of [
    'filter[books][some][author.books.title]',
    'filter[not][not][books][some][title]',
  ])
    await assertRefused(t, tight.api, `/authors?${name}=1`, name)
})

t.test('nulls keep their place in both directions, in pages and in cursors', async (t) => {
  await library.run("insert into book (id, title, pages, author_id) values (8, 'Blank', null, 1)")
  const orders = {
    last: { pages: '2 3 5 1 4 8', '-pages': '1 5 2 3 4 8', '-author.name': '1 2 3 8 4 5' },
    first: { pages: '4 8 2 3 5 1', '-pages': '4 8 1 5 2 3', 'author.name': '4 5 2 3 8 1' },
  }
  for (const [nulls, expected] of Object.entries(orders))
    for (const strategy of ['number', 'cursor']) {
      const sortable = { nulls }
      const { api } = await library.open(t, {
        authors: { attributes: { name: { sortable } } },
        books: { attributes: { pages: { sortable } }, page: { strategy } },
      })
      for (const [sort, ids] of Object.entries(expected)) {
        const forward = await walk(api, `/books?sort=${sort}&page[size]=1`, 'next')
        const backward = await walk(api, forward[0].links.last, 'prev')
        t.strictSame(
          [forward, backward.reverse()].map((pages) => idsOf(pages.flatMap(({ data }) => data))),
          [ids, ids],
          `${sort}, nulls ${nulls}, by ${strategy}`,
        )
      }
    }
  await t.rejects(
    library.open(t, { books: { attributes: { pages: { sortable: { nulls: 'end' } } } } }),
    /sortable.nulls must be "first" or "last"/,
  )
})

t.test('both work on a custom store', async (t) => {
  const stored = (type: string, records: any[], rest: object) =>
    defineStoreResource({
      type,
      store: {
        find: (ids) => records.filter(({ id }) => ids.includes(id)),
        list: (query) => queryInMemory(records, query),
      },
      policy: { read: true },
      ...rest,
    })
  const filterable = { filterable: true }
  const boxes = [
    { id: '1', size: null, toys: ['1', '2'] },
    { id: '2', size: 1, toys: ['3'] },
    { id: '3', size: 2, toys: [] },
  ]
  const toys = [
    { id: '1', kind: 'car', colour: 'blue' },
    { id: '2', kind: 'ball', colour: 'red' },
    { id: '3', kind: 'car', colour: 'red' },
  ]
  const resources = [
    stored('boxes', boxes, {
      attributes: { size: { sortable: { nulls: 'last' } } },
      relationships: { toys: { type: 'toys', many: true, ...filterable } },
    }),
    stored('toys', toys, { attributes: { kind: filterable, colour: filterable } }),
  ]
  await assertIds(t, (await serve(t, library.orm, { resources })).api, '/boxes?', {
    [under('[toys][some]', '[kind]=car', '[colour]=red')]: '2',
    'sort=-size': '3 2 1',
    'sort=size': '2 3 1',
  })
})
