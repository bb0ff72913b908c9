import { asClientError } from '../../write/constraint-errors.js'
import { deleteResource } from '../../write/delete.js'
import { type Input, linkInput, type LinkMode, matchFields } from '../../write/changes/input.js'
import { hasOtherMembers } from '../../write/changes/link-changes.js'
import { writeResource } from '../../write/write.js'
import { type Write, relationshipWrite } from '../../write/write-types.js'
import { sqlState } from '../../database/database-errors.js'
import {
  checkIdentity,
  type DocumentRules,
  parseIdentifier,
  parseLinkage,
  parseResource,
  parseTopLevel,
  primaryData,
} from '../../protocol/request-document.js'
import { refuseSidepostedEdits } from '../../protocol/sideposting.js'
import { type Answer, respond } from '../../definition/answer.js'
import type { Relationship, Resource } from '../../model/model.js'
import { answerToReturn, writtenAnswer } from '../documents.js'
import { documentRules, type ApiRequest, writeOptions } from '../api-request.js'
import { inTransaction } from '../render.js'

/** Ids are compared in their canonical form, so a UUID may differ in case. */
export function checkTarget(
  resource: Resource,
  given: { type: string; id?: string },
  id: string | undefined,
): void {
  const canonical = (text: string | undefined): string | undefined =>
    text && (resource.parseId(text) ?? text)
  checkIdentity({ type: given.type, id: canonical(given.id) }, resource.type, canonical(id))
}

/** `id` is undefined for a create. */
export function parseInput(
  resource: Resource,
  data: unknown,
  id: string | undefined,
  rules: DocumentRules,
): Input {
  const given = parseResource(data, id === undefined ? 'create' : 'update', rules)
  checkTarget(resource, given, id)
  const input = matchFields(resource, given)
  const { handling = 'strict' } = rules
  // What nobody can write is dropped here already, so that its members are not even read.
  const links = input.links
    .filter(({ relationship }) => handling === 'strict' || relationship.definition.writable)
    .map((link) => ({ ...link, mayBeEcho: true }))
  return { ...input, links, handling }
}

function inputOf(request: ApiRequest, resource: Resource, id: string | undefined): Input {
  const input = parseInput(resource, primaryData(request.body), id, documentRules(request))
  refuseSidepostedEdits(parseTopLevel(request.body))
  return input
}

/** A request about one resource needs no data, but data that it has must name that resource. */
export function checkOptionalIdentifier(request: ApiRequest, resource: Resource): void {
  const { data } = parseTopLevel(request.body)
  if (data != null)
    checkTarget(resource, parseIdentifier(data, '/data', documentRules(request)), request.id)
}

export async function writeAndAnswer(request: ApiRequest, write: Write): Promise<Answer> {
  const { resource, kind } = write
  const work = async (inner: ApiRequest): Promise<Answer> => {
    const returned = await answerToReturn(inner, resource)
    const outcome = await writeResource(inner.call, { ...write, returned })
    return writtenAnswer(inner, resource, outcome, { created: kind === 'create', returned })
  }
  try {
    return await inTransaction(request, work, resource)
  } catch (error) {
    // A deferred constraint fails only at the commit.
    throw sqlState(error).startsWith('23') ? asClientError(request.call, resource, error) : error
  }
}

export function create(request: ApiRequest, resource: Resource): Promise<Answer> {
  const input = inputOf(request, resource, undefined)
  const options = writeOptions(request)
  return writeAndAnswer(request, { kind: 'create', resource, input, options })
}

export function update(request: ApiRequest, resource: Resource): Promise<Answer> {
  const input = inputOf(request, resource, request.id)
  const options = writeOptions(request)
  return writeAndAnswer(request, { kind: 'update', resource, id: request.id, input, options })
}

export function remove(request: ApiRequest, resource: Resource): Promise<Answer> {
  checkOptionalIdentifier(request, resource)
  const options = writeOptions(request)
  return inTransaction(
    request,
    async ({ call, id }) =>
      (await deleteResource(call, resource, id, options)) ?? respond.noContent(),
  )
}

export function relate(
  request: ApiRequest,
  relationship: Relationship,
  mode: LinkMode,
): Promise<Answer> {
  const link = linkInput(
    relationship,
    mode,
    parseLinkage(primaryData(request.body), '/data', documentRules(request)),
    '',
  )
  const options = { ...writeOptions(request), withMembers: true }
  return inTransaction(request, async ({ call, id }) => {
    const { answer, members } = await writeResource(call, relationshipWrite(id, link, options))
    if (answer) return answer
    return members && (await hasOtherMembers(call, relationship, id, members))
      ? respond.relationship(relationship.source.type, id, relationship.key)
      : respond.noContent()
  })
}
