export { createClient } from './create-client.js'
export { ClientError } from './errors.js'

export type { Client, ClientOptions, ResourceClient } from './create-client.js'
export type { Result } from './transport.js'
export type { FilterOf, ResourceOf } from './types/helpers.js'

// What results are made of. A host's declaration files must be able to name these.
export type { BinFacts, MatchingResult } from '../definition/changes.js'
export type { UndoResult } from '../definition/operations.js'
export type { Counts } from '../definition/basic-types.js'
export type { DeletePreview, PurgeResult, RestoreResult } from '../definition/trash-service.js'
export type {
  Document,
  ErrorObject,
  Identifier,
  Linkage,
  Links,
  Meta,
} from '../protocol/documents.js'
export type { FlatData, FlatResource } from './resolve.js'
export type { ResourceCalls } from './resource-calls.js'
export type { Send } from './transport.js'
export type { PartMember, RelationshipDetails, TrashMeta } from './types/results.js'
