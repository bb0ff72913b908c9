import type { EntityProperty } from '@mikro-orm/core'
import { membersOf } from './serializers.js'

/** A sent value with each `serializedName`, under which it was shown, turned into the member's own name. */
export function withMemberNames(prop: EntityProperty, sent: unknown): unknown {
  const members = membersOf(prop)
  if (members.length === 0 || typeof sent !== 'object' || sent === null) return sent
  if (Array.isArray(sent)) return sent.map((item) => withMemberNames(prop, item))
  const entries = Object.entries(sent).map(([key, value]: [string, unknown]) => {
    const member =
      members.find((each) => each.serializedName === key) ??
      members.find((each) => each.name === key)
    return member ? [member.name, withMemberNames(member, value)] : [key, value]
  })
  return Object.fromEntries(entries)
}
