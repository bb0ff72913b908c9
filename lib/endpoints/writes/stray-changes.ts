// A built-in action changes no fields. A client may name its target with the whole resource, but not with an edited one.
import type { Resource } from '../../model/model.js'
import { failure, JsonApiError } from '../../protocol/errors.js'
import { isObject } from '../../protocol/request-document.js'
import { findResources } from '../../read/run/look-ups.js'
import { linkageBehind } from '../../model/projection.js'
import { type Input, pointerOf } from '../../write/changes/input.js'
import { planChange } from '../../write/stages/plan.js'
import { type ApiRequest, documentRules } from '../api-request.js'
import { parseInput } from './writes.js'

async function refuseChangesIn(
  { call }: ApiRequest,
  resource: Resource,
  id: string,
  input: Input,
): Promise<void> {
  const linkage = new Set([
    ...input.links.map(({ relationship }) => relationship),
    ...linkageBehind(input.attributes.keys()),
  ])
  const [current] = await findResources(call, resource, [id], {
    trashed: 'with',
    related: { linkage: [...linkage], counts: [] },
  })
  // The action itself answers for a target that is missing.
  if (!current) return
  const { attributes, links } = await planChange(call, resource, current, input)
  const [field] = [...attributes.keys(), ...links.map(({ relationship }) => relationship)]
  if (field)
    throw failure(
      'invalid-document',
      `This action changes no fields, and ${field.name} differs from its present value. Save it with a PATCH first, or leave it out.`,
      { pointer: pointerOf(field) },
    )
}

/** `data` stands at `pointer` in the request, and names the resource with that id. */
export async function refuseStrayChanges(
  request: ApiRequest,
  resource: Resource,
  id: string,
  data: unknown,
  pointer = '/data',
): Promise<void> {
  if (!isObject(data) || (data.attributes ?? data.relationships) === undefined) return
  try {
    await refuseChangesIn(
      request,
      resource,
      id,
      parseInput(resource, data, id, documentRules(request)),
    )
  } catch (error) {
    if (!(error instanceof JsonApiError) || pointer === '/data') throw error
    const moved = error.errors.map((each) => {
      const within = each.source?.pointer?.slice('/data'.length)
      return within === undefined ? each : { ...each, source: { pointer: pointer + within } }
    })
    throw new JsonApiError(moved, { headers: error.headers })
  }
}
