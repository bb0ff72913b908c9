import { Answer, type AnswerOptions } from '../definition/answer.js'
import type { Awaitable } from '../definition/basic-types.js'
import { hasTable, type LoadedResource, type Resource } from '../model/model.js'
import type { Selection, Trashed } from '../model/query.js'
import type { DocumentJson, Links } from '../protocol/documents.js'
import { withQuery } from '../protocol/query-string.js'
import type { Paging } from '../read/parse/pages.js'
import { parseSelection } from '../read/parse/selection.js'
import { type DocumentQuery, readDocument, type Reading } from '../read/read.js'
import { append, type Json } from '../read/render/json.js'
import { paginationLinks, resourceUrl } from '../read/render/links.js'
import { ReturnedAnswer } from '../read/returned-answer.js'
import type { Page } from '../read/run/batch.js'
import type { LinkageBudget } from '../read/run/related/linkage.js'
import { byIds, idsByType } from '../read/sources.js'
import type { Outcome } from '../write/write-types.js'
import type { ApiRequest } from './api-request.js'

/** `roots` are the types that the primary data may have. */
export function selectionOf(
  { call, query }: ApiRequest,
  roots: readonly Resource[],
): Awaitable<Selection> {
  return parseSelection(call, roots, query)
}

/** Resources of any types in the order given, each with all that its own URL shows. */
export function readResources(
  { call, base }: ApiRequest,
  items: readonly Pick<LoadedResource, 'resource' | 'id'>[],
  trashed: Trashed,
  selection: Selection,
  settled?: Pick<DocumentQuery, 'granted' | 'followers'>,
): Promise<Reading> {
  const order = items.map(({ resource, id }) => ({ type: resource.type, id }))
  const types = [...idsByType(call.api.registry, order)]
  const sources = types.map(([resource, ids]) => byIds(resource, ids, trashed))
  return readDocument(call, base, { sources, order, selection, single: true, ...settled })
}

export function selfLink({ url, query }: ApiRequest): Links {
  return { self: withQuery(url, query.pairs) }
}

export function jsonList(members: readonly Json[]): Json {
  return `[${members.reduce(append, '')}]`
}

export function listDocument({ data, included }: Reading): DocumentJson {
  return { data: jsonList(data), included: included && jsonList(included) }
}

/** One resource, or null. */
export function singleAnswer(
  { data, included, version }: Reading,
  options?: AnswerOptions,
): Answer {
  const document = { data: data[0] ?? 'null', included: included && jsonList(included) }
  return new Answer({ kind: 'document', document, version }, options)
}

export function pageAnswer(
  request: ApiRequest,
  document: DocumentJson,
  page: Page,
  paging: Paging,
): Answer {
  const { links, meta } = paging.describe(page)
  return new Answer(
    { kind: 'document', document, profile: paging.profile },
    {
      links: paginationLinks(request.url, request.query.pairs, links),
      meta: page.total === undefined ? meta : { total: page.total, ...meta },
    },
  )
}

interface WrittenOptions {
  created?: boolean
  budget?: LinkageBudget
  returned?: ReturnedAnswer
}

/** For a write whose answer is one row of a table, with no query or default include to shape it. */
export async function answerToReturn(
  request: ApiRequest,
  resource: Resource,
): Promise<ReturnedAnswer | undefined> {
  const isShaped = request.query.pairs.length > 0 || resource.definition.include?.default
  if (!hasTable(resource) || isShaped) return undefined
  return new ReturnedAnswer(request.call, resource, await selectionOf(request, [resource]))
}

/**
 * The resource that the caller has just written, trashed or not. If the write took it out of their sight,
 * they learn its type and id only.
 */
export async function writtenAnswer(
  request: ApiRequest,
  resource: Resource,
  { id, answer, meta }: Outcome,
  { created, budget, returned }: WrittenOptions = {},
): Promise<Answer> {
  if (answer || id === undefined) return answer as Answer
  const { call, base } = request
  const reading = await readDocument(call, base, {
    sources: [byIds(resource, [id], 'any')],
    selection: await selectionOf(request, [resource]),
    single: true,
    budget,
    returned: returned?.take(id),
  })
  const options = {
    meta,
    ...(created && { status: 201, headers: { location: resourceUrl(base, resource, id) } }),
  }
  if (reading.data.length > 0) return singleAnswer(reading, options)
  const data = JSON.stringify({ type: resource.type, id })
  return new Answer({ kind: 'document', document: { data } }, options)
}
