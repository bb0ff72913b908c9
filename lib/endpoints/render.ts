import { resourceUrl } from '../read/render/links.js'
import { transactChange } from '../log/changes/change.js'
import { notFound } from '../protocol/errors.js'
import { overLimit } from '../protocol/limits.js'
import { parseSelection } from '../read/parse/selection.js'
import { readDocument, type Reading } from '../read/read.js'
import { requireRead } from '../read/run/look-ups.js'
import { byIds } from '../read/sources.js'
import { Answer, type AnswerContent } from '../definition/answer.js'
import { idOf, type Resource } from '../model/model.js'
import { listDocument, selectionOf, singleAnswer } from './documents.js'
import type { Endpoint, ApiRequest } from './api-request.js'
import { requireParent } from './reads/members.js'
import { linkageAnswer, relatedAnswer } from './reads/related.js'

async function renderData(
  request: ApiRequest,
  { kind, resource: reference, subject }: Extract<AnswerContent, { kind: 'data' | 'created' }>,
): Promise<Answer> {
  const { call, base } = request
  const resource = call.api.registry.get(reference)
  const selection = await selectionOf(request, [resource])
  const read = (ids: string[], single: boolean): Promise<Reading> =>
    readDocument(call, base, {
      sources: [byIds(resource, ids, 'with')],
      order: ids.map((id) => ({ type: resource.type, id })),
      selection,
      single,
    })
  if (subject === null) return singleAnswer(await read([], true))
  if (Array.isArray(subject)) {
    const { ids } = byIds(
      resource,
      subject.map((each) => idOf(resource, each)),
      'with',
    )
    const limit = call.api.limits.resources
    if (ids.length > limit)
      throw overLimit('resources', limit, 'The list is too long for one document')
    return new Answer({ kind: 'document', document: listDocument(await read([...ids], false)) })
  }
  await requireRead(call, resource)
  const id = idOf(resource, subject)
  const reading = await read([id], true)
  const [item] = reading.page.items
  if (!item) throw notFound(resource.type, id)
  const created = { status: 201, headers: { location: resourceUrl(base, resource, item.id) } }
  return singleAnswer(reading, kind === 'created' ? created : {})
}

/** Reads what an answer describes, which leaves a document, meta alone, or nothing. */
export async function render(request: ApiRequest, answer: Answer): Promise<Answer> {
  if (!(answer instanceof Answer))
    throw new TypeError('A handler must return an answer from respond.')
  const { content, options } = answer
  if (content.kind === 'data' || content.kind === 'created')
    return (await renderData(request, content)).with(options)
  if (content.kind !== 'related' && content.kind !== 'relationship') return answer
  const { registry } = request.call.api
  const resource = registry.get(content.resource)
  const relationship = registry.relationship(resource, content.relationship)
  const parent = await requireParent(
    { ...request, id: idOf(resource, content.subject) },
    relationship,
  )
  return (
    await (content.kind === 'related' ? relatedAnswer : linkageAnswer)(
      request,
      relationship,
      parent,
    )
  ).with(options)
}

/**
 * Runs a write and reads its answer in one transaction, so that a failure to answer undoes it.
 * `answersWith` has `include` and `fields` checked before anything is written.
 */
export async function inTransaction(
  request: ApiRequest,
  work: Endpoint,
  answersWith?: Resource,
): Promise<Answer> {
  if (answersWith && request.query.pairs.length > 0)
    await parseSelection(request.call, [answersWith], request.query)
  return transactChange(request.call, async (call) => {
    const inner = { ...request, call }
    const answer = await work(inner)
    if (answer?.content?.kind !== 'document') await call.em.flush()
    return render(inner, answer)
  })
}
