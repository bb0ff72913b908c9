import {
  assertCreated,
  assertError,
  assertFetchedMany,
  assertFetchedOne,
} from 'fastify-jsonapi-softdelete/testing'
import t from 'tap'
import { serve } from '../support/api.js'
import { runSql } from '../support/database.js'
import { createNotes, note, resources } from './notes.js'

const { orm, url } = await createNotes(t)
const { api } = await serve(t, orm, { resources })

const send = (body) => api.request('POST', '/notes', { body })
/** For values that JSON.stringify cannot write. */
const sendLiteral = (name, literal) =>
  send(`{"data":{"type":"notes","attributes":{"title":"New","${name}":${literal}}}}`)
const create = (attributes) => send(note({ title: 'New', ...attributes }))
const stored = async (id) => (await runSql(url, 'select * from notes where id = $1', [id]))[0]!
const detailOf = (response) => response.document.errors?.[0].detail

function refusing(name, body) {
  t.test(name, async (t) => {
    const before = await runSql(url, 'select * from notes order by id')
    await body(t)
    t.strictSame(await runSql(url, 'select * from notes order by id'), before, 'nothing was stored')
  })
}

t.test('a byte-order mark and CRLF give the clean result', async (t) => {
  const pretty = JSON.stringify(note({ title: 'Café' }), null, 2)
  for (const body of [
    `\uFEFF${pretty}`,
    `${pretty.replaceAll('\n', '\r\n')}\r\n`,
    `\uFEFF\r\n\t${pretty}`,
  ]) {
    assertCreated(t, await send(body), { type: 'notes', attributes: { title: 'Café' } })
  }
})

t.test('text in any script is stored, returned and found exactly', async (t) => {
  for (const text of [
    'Привет',
    '你好',
    'مرحبا',
    'नमस्ते',
    '👩‍👩‍👧 🇳🇴',
    'e\u0301 is not é',
    'one\r\ntwo\n',
    '\uFEFFinner',
    ' spaced ',
    '\u2028\uFFFD',
    `%_?\\$1'"`,
  ]) {
    const id = assertCreated(t, await create({ text }), { type: 'notes', attributes: { text } })
    t.equal((await stored(id)).text, text)
    assertFetchedMany(t, await api.get('/notes', { filter: { text } }), [{ type: 'notes', id }])
  }
  const title = '😀'.repeat(40)
  assertCreated(t, await create({ title }), { type: 'notes', attributes: { title } })
})

refusing('other encodings are refused by name', async (t) => {
  const text = JSON.stringify(note({ title: 'Café' }))
  const utf32 = (text) =>
    Buffer.from(Uint32Array.from([...text], (character) => character.codePointAt(0)).buffer)
  const encodings = {
    'UTF-16LE': (text) => Buffer.from(text, 'utf16le'),
    'UTF-16BE': (text) => Buffer.from(text, 'utf16le').swap16(),
    'UTF-32LE': utf32,
    'UTF-32BE': (text) => utf32(text).swap32(),
  }
  const bodies = Object.entries(encodings).flatMap(([name, encode]) => [
    [name, encode(text)],
    [name, encode(`\uFEFF${text}`)],
  ])
  const cutShort = Buffer.from(text.replace('é', '\xF0\x9F\x98'), 'latin1')
  for (const [name, body] of [
    ...bodies,
    ['Windows-1252', Buffer.from(text, 'latin1')],
    ['not valid UTF-8', cutShort],
  ]) {
    const response = await send(body)
    assertError(t, response, { status: 400, code: 'invalid-encoding', pointer: '' })
    t.match(detailOf(response), name)
  }
  assertError(t, await api.get('/notes?filter[title]=Caf%E9'), {
    status: 400,
    code: 'invalid-encoding',
    parameter: 'filter[title]',
  })
})

refusing('broken JSON', async (t) => {
  for (const body of ['{', ' ', '{"data":{},}', "{'data':null}", '{}{}', '\uFEFF'])
    assertError(t, await send(body), { status: 400, code: 'invalid-json', pointer: '' })
  for (const body of ['', 'null', '[]', '5', '"text"', '{}'])
    assertError(t, await send(body), { status: 400, code: 'invalid-document', pointer: '' })
})

t.test('a time is the same instant in any offset and with any fraction', async (t) => {
  const dueAt = '2025-04-03T09:30:00.500Z'
  const spellings = [
    dueAt,
    '2025-04-03T11:30:00.5+02:00',
    '2025-04-02T23:45:00.500000000-09:45',
    '2025-04-03t09:30:00.50z',
    '2025-04-03 09:30:00.5-00:00',
  ]
  const expected: any[] = []
  for (const spelling of spellings)
    expected.push({
      type: 'notes',
      id: assertCreated(t, await create({ dueAt: spelling }), {
        type: 'notes',
        attributes: { dueAt },
      }),
    })
  for (const spelling of spellings)
    assertFetchedMany(t, await api.get('/notes', { filter: { dueAt: spelling } }), expected)
  assertFetchedMany(t, await api.get('/notes?filter[dueAt]=2025-04-03T11:30:00.5+02:00'), expected)
  assertFetchedMany(
    t,
    await api.get(
      '/notes?filter[dueAt][gte]=2025-04-03T11:30:00+02:00&filter[dueAt][lt]=2025-04-03T11:30:01+02:00',
    ),
    expected,
  )
})

t.test('times at the ends of the calendar come back unchanged', async (t) => {
  for (const dueAt of [
    '0001-01-01T00:00:00.000Z',
    '0099-06-01T00:00:00.000Z',
    '1969-12-31T23:59:59.999Z',
    '9999-12-31T23:59:59.999Z',
  ]) {
    const attributes = { dueAt, dueOn: dueAt.slice(0, 10) }
    assertCreated(t, await create(attributes), { type: 'notes', attributes })
  }
})

refusing('an ambiguous or impossible time gets the expected form', async (t) => {
  const cases = {
    dueAt: [
      /RFC 3339.*2025-04-03T09:30:00Z/,
      '2025-04-03T09:30:00',
      '03/04/2025',
      '2025-02-30T00:00:00Z',
      '2025-04-03T24:00:00Z',
      '1743672600',
    ],
    dueOn: [/such as 2025-04-03/, '03/04/2025', '2025-02-30', '2025-4-3'],
  }
  for (const [name, [form, ...values]] of Object.entries(cases)) {
    for (const value of values as string[]) {
      const [written, filtered] = [
        await create({ [name]: value }),
        await api.get('/notes', { filter: { [name]: value } }),
      ]
      assertError(t, written, {
        status: 422,
        code: 'invalid-value',
        pointer: `/data/attributes/${name}`,
      })
      assertError(t, filtered, {
        status: 400,
        code: 'invalid-parameter',
        parameter: `filter[${name}]`,
      })
      t.match([detailOf(written), detailOf(filtered)], [form, form])
    }
  }
})

t.test('boolean filters take the usual words, in any case', async (t) => {
  for (const [done, words] of [
    [true, ['true', 'TRUE', '1', 'Yes', 'oN']],
    [false, ['false', 'False', '0', 'NO', 'Off']],
  ] as const) {
    const id = assertCreated(t, await create({ done }), { type: 'notes' })
    for (const word of words)
      assertFetchedMany(t, await api.get('/notes', { filter: { done: word } }), [
        { type: 'notes', id },
      ])
  }
  assertError(t, await api.get('/notes?filter[done]=maybe'), {
    status: 400,
    parameter: 'filter[done]',
  })
})

refusing('values that the column cannot hold are 422 with a pointer', async (t) => {
  const cases = {
    title: ['a\0b', '\uD83D', 'a\uDE00', 'x'.repeat(41), `${'x'.repeat(40)} `, null],
    stars: [32_768, 1.5, -1],
    views: [2 ** 31, -(2 ** 31) - 1, 1e30],
    weight: [1e39],
    price: ['1000', '999.999'],
  }
  for (const [name, values] of Object.entries(cases)) {
    for (const value of values)
      assertError(t, await create({ [name]: value }), {
        status: 422,
        pointer: `/data/attributes/${name}`,
      })
  }
  t.match(await create({ weight: 1e-50 }), {
    statusCode: 422,
    document: { errors: [{ source: { pointer: /^\/data/ } }] },
  })
  assertError(t, await sendLiteral('weight', '1e999'), {
    status: 422,
    pointer: '/data/attributes/weight',
  })
  assertError(t, await create({ extra: { 'a/b': ['\0'] } }), {
    status: 422,
    pointer: '/data/attributes/extra/a~1b/0',
  })
  assertError(t, await create({ extra: { 'a\0': 1 } }), {
    status: 400,
    pointer: '/data/attributes/extra',
  })
  assertError(t, await api.get('/notes?filter[title]=a%00'), {
    status: 400,
    parameter: 'filter[title]',
  })
})

t.test('a whole number is kept digit for digit, or refused', async (t) => {
  for (const digits of ['9007199254740993', '-9223372036854775808', '1'.repeat(30)]) {
    assertError(t, await sendLiteral('extra', `{"n":${digits}}`), {
      status: 422,
      pointer: '/data/attributes/extra/n',
    })
  }
  const extra = { text: '\\"9007199254740993', even: 9007199254740992, round: 1e20, huge: 1.5e300 }
  assertCreated(t, await create({ extra }), { type: 'notes', attributes: { extra } })
})

refusing('values are never coerced', async (t) => {
  for (const [name, value] of [
    ['stars', '5'],
    ['weight', '1.5'],
    ['title', 5],
    ['title', ['a']],
    ['done', 'true'],
    ['done', 1],
    ['dueAt', 0],
    ['stars', true],
    ['stars', ''],
  ]) {
    assertError(t, await create({ [name as string]: value }), {
      status: 422,
      code: 'invalid-value',
      pointer: `/data/attributes/${name}`,
    })
  }
})

refusing('keys that JavaScript or the ORM give a meaning are refused', async (t) => {
  for (const key of ['__proto__', 'constructor', '__raw']) {
    assertError(t, await sendLiteral(key, '{"polluted":true}'), {
      status: 400,
      code: 'invalid-document',
      pointer: `/data/attributes/${key}`,
    })
    assertError(t, await sendLiteral('extra', `[{"${key}":{"polluted":true}}]`), {
      status: 400,
      pointer: `/data/attributes/extra/0/${key}`,
    })
    for (const query of [
      `${key}=1`,
      `filter[${key}]=1`,
      `fields[${key}]=a`,
      `page[${key}]=1`,
      `sort=${key}`,
      `include=${key}`,
      `filter[title][${key}]=1`,
    ]) {
      assertError(t, await api.get(`/notes?${query}`), {
        status: 400,
        parameter: query.split('=')[0],
      })
    }
  }
  assertError(t, await create({ toString: 1 }), {
    status: 400,
    code: 'unknown-field',
    pointer: '/data/attributes/toString',
  })
  t.notOk('polluted' in {})
})

t.test('other keys that look special are plain data', async (t) => {
  for (const key of [
    'prototype',
    'toString',
    'valueOf',
    'toJSON',
    'hasOwnProperty',
    'then',
    'length',
    '$in',
    '__typename',
    '',
  ]) {
    const attributes = { extra: { [key]: 'value' } }
    const id = assertCreated(t, await create(attributes), { type: 'notes' })
    t.equal(JSON.stringify((await stored(id)).extra), JSON.stringify(attributes.extra))
    const response = await api.update('notes', id, { attributes: { extra: { [key]: 'other' } } })
    assertFetchedOne(t, response, { type: 'notes', id })
    t.match(response.body, JSON.stringify({ [key]: 'other' }))
  }
})

t.test('a tampered cursor is 400', async (t) => {
  const cursor = new URL(
    String((await api.get('/labels?page[size]=1')).document.links!.next),
  ).searchParams.get('page[after]')!
  assertFetchedMany(t, await api.get('/labels', { page: { after: cursor } }), [
    { type: 'labels', id: 2 },
    { type: 'labels', id: 3 },
  ])
  for (const after of [
    cursor.slice(0, -4),
    cursor.slice(2),
    [...cursor].reverse().join(''),
    'null',
    Buffer.from('["x",{}]').toString('base64url'),
  ]) {
    assertError(t, await api.get('/labels', { page: { after } }), {
      status: 400,
      parameter: 'page[after]',
    })
  }
})
