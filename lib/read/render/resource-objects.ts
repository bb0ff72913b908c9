// The render stage: fills the fragments of a plan's views with one read's values.
import type { Call } from '../../access/call.js'
import { type Access, accessTo } from '../../access/decide.js'
import { type FieldAccess, shows } from '../../access/visibility.js'
import { isTrashedRecord, type LoadedResource } from '../../model/model.js'
import { encode } from '../../model/values/value-type.js'
import type { Identifier, Meta } from '../../protocol/documents.js'
import { answerTooLarge } from '../../protocol/limits.js'
import { withQuery } from '../../protocol/query-string.js'
import { type RelationshipView, type View } from '../plan/view.js'
import type { CompoundDocument, Group } from '../run/compound-document.js'
import { trashedAtOwnUrl } from '../run/look-ups.js'
import type { GroupValues, Result } from '../run/run.js'
import type { ValueReader } from './attribute-values.js'
import { append, escaped, type Json, toJson } from './json.js'
import { trashedMembers } from '../../model/query.js'
import { shownPart, type ShownPart } from './relationship-part.js'

/** In JSON or in a URL. */
const NEEDS_NO_ESCAPES = /^[\w-]+$/

function identifierJson({ identifiers }: RelationshipView, { type, id }: Identifier): Json {
  return `${identifiers.get(type)}${escaped(id)}"}`
}

function linkageJson(view: RelationshipView, members: readonly Identifier[]): Json {
  if (!view.relationship.many) return members[0] ? identifierJson(view, members[0]) : 'null'
  let list = ''
  for (const member of members) list = append(list, identifierJson(view, member))
  return `[${list}]`
}

/** `next` is the query with which the related URL goes on from a part. */
function linksJson(view: RelationshipView, url: string, next: string | null | undefined): Json {
  let json = ''
  for (const fragment of view.links) json = json ? json + url + fragment : fragment
  if (next === undefined || !view.hasRelatedLink) return `${json}}`
  // The query is percent-encoded, so it needs no escapes.
  return `${json},"next":${next === null ? 'null' : `"${url}${view.pagesPath}${next}"`}}`
}

/** Writes the resources of one group. A URL in here is escaped for JSON, and has no quotes. */
class ResourceWriter {
  private readonly collectionUrl: string
  private readonly seesAttribute: FieldAccess[]
  private readonly seesRelationship: FieldAccess[]

  constructor(
    private readonly call: Call,
    private readonly view: View,
    private readonly values: GroupValues,
    private readonly followed: CompoundDocument['followed'],
    access: Access,
    base: string,
  ) {
    this.collectionUrl = escaped(base) + view.path
    this.seesAttribute = view.attributes.map(({ attribute }) => accessTo(access, attribute))
    this.seesRelationship = view.relationships.map((each) => accessTo(access, each.relationship))
  }

  write(item: LoadedResource): Json {
    const { start, hasUrl } = this.view
    const isPlain = NEEDS_NO_ESCAPES.test(item.id)
    const url = this.collectionUrl + (isPlain ? item.id : encodeURIComponent(item.id))
    let json = `${start}${isPlain ? item.id : escaped(item.id)}"`
    json += this.attributes(item)
    json += this.relationships(item, url)
    const query = hasUrl ? this.selfQuery(item) : undefined
    if (query !== undefined) json += `,"links":{"self":"${url}${query}"}`
    const meta = this.meta(item)
    return meta ? `${json},"meta":${toJson(meta)}}` : `${json}}`
  }

  private attributes(item: LoadedResource): Json {
    let members = ''
    let index = 0
    for (const { label } of this.view.attributes) {
      const read = this.values.readers[index] as ValueReader
      if (shows(this.seesAttribute[index++] as FieldAccess, item.record))
        members += (members ? label.later : label.first) + toJson(read(item))
    }
    return members && `${members}}`
  }

  private relationships(item: LoadedResource, url: string): Json {
    let members = ''
    let index = 0
    for (const view of this.view.relationships) {
      if (!shows(this.seesRelationship[index++] as FieldAccess, item.record)) continue
      const object = this.relationship(view, item, url)
      if (object) members += `${members ? view.label.later : view.label.first}{${object}}`
    }
    return members && `${members}}`
  }

  private relationship(view: RelationshipView, item: LoadedResource, url: string): Json {
    const { relationship } = view
    // Linkage too large for the document is left out, never cut.
    const whole = view.showsData ? item.linkage.get(relationship) : undefined
    const part = item.parts?.get(relationship)
    let shown: ShownPart | undefined
    if (part) {
      const includedWhole = this.followed.get(relationship)?.has(item) === true
      shown = shownPart(relationship, part, whole, includedWhole, this.call.api.limits)
    }
    const linkage = shown ? shown.data : whole
    let members = linkage ? `"data":${linkageJson(view, linkage)}` : ''

    if (view.links.length > 0) members = append(members, linksJson(view, url, part?.next))

    const count = item.counts?.get(relationship)
    const trashedCount = item.counts?.get(trashedMembers(relationship))
    const own = relationship.definition.meta?.({ ...this.call.context, record: item.record })
    if (!own && !shown?.meta && count === undefined && trashedCount === undefined) return members
    const meta = {
      ...(encode(own) as Meta),
      ...shown?.meta,
      ...(count !== undefined && { count }),
      ...(trashedCount !== undefined && { trashedCount }),
    }
    return append(members, `"meta":${toJson(meta)}`)
  }

  /** What the resource's URL needs in order to answer; undefined when it would not answer this caller. */
  private selfQuery({ resource, record }: LoadedResource): string | undefined {
    const { trash } = this.values
    if (!trash || !isTrashedRecord(resource.table, record)) return ''
    if (!trash.inSight) return undefined
    if (trashedAtOwnUrl(resource) === 'with') return ''
    return withQuery('', [[`filter[${this.call.api.trashFilters.with}]`, 'true']])
  }

  private meta({ resource, id, record }: LoadedResource): Meta | undefined {
    const own = resource.definition.meta?.({ ...this.call.context, record })
    const trash = this.values.trash?.reasons.get(id)
    const actions = this.values.actions?.get(id)
    if (!own && !trash && !actions) return undefined
    return { ...(encode(own) as Meta), ...(trash && { trash }), ...actions }
  }
}

/** The document's resource objects. `base` is the API's URL. */
export function render(
  call: Call,
  { document, values }: Result,
  access: Access,
  base: string,
): { data: Json[]; included: Json[] } {
  const writers = new Map<Group, ResourceWriter>()
  for (const [group, own] of values)
    writers.set(group, new ResourceWriter(call, group.view, own, document.followed, access, base))
  const { answerSize } = call.api.limits
  const isAlone = document.primary.length + document.included.length === 1
  // Escapes, links and the host's getters can make a document far larger than its rows.
  let length = 0
  const write = (item: LoadedResource, isPrimary: boolean): Json => {
    const json = (writers.get(document.groupOf(item, isPrimary)) as ResourceWriter).write(item)
    length += json.length
    if (length > answerSize && !isAlone) throw answerTooLarge(answerSize)
    return json
  }
  return {
    data: document.primary.map((item) => write(item, true)),
    included: document.included.map((item) => write(item, false)),
  }
}
