import type { ValueKeys } from '../../model/values/value-keys.js'
import type { JsonSchema } from '../../model/values/value-type.js'
import { DATA_KEYWORDS } from '../../model/compile/converted-keys.js'
import { isObject } from '../../protocol/request-document.js'
import { rewrite } from '../../model/values/schema-tree.js'

/** The schema of a stored value, with its members named as on the wire. */
export function withWireKeys(keys: ValueKeys | undefined, schema: JsonSchema): JsonSchema {
  if (!keys) return schema
  return rewrite(schema, (stored) => {
    const node = { ...stored }
    if (isObject(node.properties))
      node.properties = Object.fromEntries(
        Object.entries(node.properties).map(([key, member]) => [keys.nameOf(key), member]),
      )
    if (Array.isArray(node.required)) node.required = (node.required as string[]).map(keys.nameOf)
    for (const keyword of DATA_KEYWORDS)
      if (keyword in node) node[keyword] = keys.toWire(node[keyword])
    return node
  })
}
