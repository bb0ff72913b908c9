/**
 * The plugin, and the options that you register it with.
 *
 * @module plugin
 */
export { jsonapi } from '../../../../lib/plugin.js'
export {
  type JsonApiOptions,
  type AuthOptions,
  type ErrorOptions,
} from '../../../../lib/definition/options.js'
export { type AuditLogOptions } from '../../../../lib/definition/privacy.js'
export { type Limits } from '../../../../lib/protocol/limits.js'
export { type MemberCase } from '../../../../lib/protocol/member-names.js'
export { type RouteOptions } from '../../../../lib/definition/resource/route-options.js'
