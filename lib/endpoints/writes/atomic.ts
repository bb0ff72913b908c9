import { isFromDatabase, sqlState } from '../../database/database-errors.js'
import { LostRace } from '../../transactions/transaction.js'
import { JsonApiError, nestedAt, quoted } from '../../protocol/errors.js'
import { answerTooLarge, overLimit } from '../../protocol/limits.js'
import { ATOMIC_EXTENSION } from '../../protocol/headers/media-type.js'
import { malformed, parseTopLevel } from '../../protocol/request-document.js'
import { Answer, respond } from '../../definition/answer.js'
import { encode } from '../../model/values/value-type.js'
import { refusedWrite } from '../../write/constraint-errors.js'
import type { Json } from '../../read/render/json.js'
import { parseStep, type Step } from './atomic-steps.js'
import { jsonList, writtenAnswer } from '../documents.js'
import { documentRules, type ApiRequest } from '../api-request.js'
import { inTransaction, render } from '../render.js'

const NO_RESULT = '{}'
const MEMBER = 'atomic:operations'

function parseOperations({ body, call }: ApiRequest): unknown[] {
  const document = parseTopLevel(body)
  const operations = document[MEMBER]
  const stray = ['data', 'included', 'errors', 'atomic:results'].find(
    (member) => member in document,
  )
  if (stray) throw malformed(`/${stray}`, `A batch cannot have ${stray}. Send ${MEMBER} alone.`)
  if (!Array.isArray(operations) || operations.length === 0)
    throw malformed(
      operations === undefined ? '' : `/${MEMBER}`,
      `${MEMBER} must be a list of one or more operations.`,
    )
  const { items } = call.api.limits
  if (operations.length > items)
    throw overLimit('items', items, 'There are too many operations', { pointer: `/${MEMBER}` })
  return operations
}

/** The host's own exceptions are mapped here already, so that they too point at their operation. */
function mapped({ call: { api, context } }: ApiRequest, error: unknown): unknown {
  if (
    error instanceof JsonApiError ||
    sqlState(error).startsWith('40') ||
    error instanceof LostRace
  )
    return error
  for (const mapper of api.options.errors?.mappers ?? []) {
    const result = mapper(error, context.request)
    if (result) return result.statusCode < 500 ? result : error
  }
  return (isFromDatabase(error) && refusedWrite(error)) || error
}

/** Parses each operation with the local ids known so far. `perform` resolves to the id of what it created. */
async function eachStep(
  request: ApiRequest,
  operations: readonly unknown[],
  perform: (step: Step) => Promise<string | undefined> | string,
): Promise<void> {
  const ids = new Map<string, string | undefined>()
  const rules = {
    ...documentRules(request),
    resolveLid: (type: string, lid: string) => ids.get(`${type}/${lid}`),
  }
  for (const [index, operation] of operations.entries()) {
    try {
      const step = parseStep(request, operation, rules)
      const key = step.lid === undefined ? undefined : `${step.resource.type}/${step.lid}`
      if (key !== undefined && ids.has(key))
        throw malformed('/data/lid', `The lid ${quoted(step.lid ?? '')} is given twice.`)
      const id = await perform(step)
      if (key !== undefined) ids.set(key, id)
    } catch (thrown) {
      const error = mapped(request, thrown)
      throw error instanceof JsonApiError && error.statusCode < 500
        ? nestedAt(`/${MEMBER}/${index}`, error)
        : error
    }
  }
}

function resultOf({ content, options: { meta } }: Answer, showsResource: boolean): Json {
  const data = showsResource && content.kind === 'document' ? content.document.data : undefined
  const members: Json[] = []
  if (data?.startsWith('{')) members.push(`"data":${data}`)
  if (meta) members.push(`"meta":${JSON.stringify(encode(meta))}`)
  return `{${members.join()}}`
}

export async function runBatch(request: ApiRequest): Promise<Answer> {
  const operations = parseOperations(request)
  // A first pass with stand-ins for the new ids refuses a malformed batch before any of it runs.
  await eachStep(request, operations, (step) => `lid:${step.lid}`)
  return inTransaction(request, async (inner) => {
    const { call } = inner
    const results: Json[] = []
    const budget = { spent: 0 }
    const { answerSize } = call.api.limits
    let bytes = 0
    await eachStep(inner, operations, async ({ resource, showsResource, run }) => {
      const outcome = await run(call)
      await call.em.flush()
      const answer = showsResource
        ? await writtenAnswer(inner, resource, outcome, { budget })
        : outcome.answer
      const result = answer ? resultOf(await render(inner, answer), showsResource) : NO_RESULT
      bytes += Buffer.byteLength(result)
      if (bytes > answerSize) throw answerTooLarge(answerSize, { pointer: '' })
      results.push(result)
      call.em.clear()
      call.forget()
      return outcome.id
    })
    if (results.every((result) => result === NO_RESULT)) return respond.noContent()
    return new Answer({
      kind: 'document',
      document: { 'atomic:results': jsonList(results) },
      ext: ATOMIC_EXTENSION,
    })
  })
}
