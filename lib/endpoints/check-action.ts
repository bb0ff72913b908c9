import type { Api } from '../access/call.js'
import { checkKeys, checkRules, DefinitionError } from '../definition/definition-error.js'
import { checkSegment } from '../model/compile/compile-resource.js'
import { checkRouteOptions } from '../model/compile/known-options.js'
import type { Resource } from '../model/model.js'
import { isSafeMethod } from '../protocol/headers/methods.js'
import { type Action, checkAnswer } from './custom-action.js'

const METHODS = ['GET', 'POST', 'PUT', 'PATCH', 'DELETE', 'OPTIONS']

/** Stops start-up for a custom action that could not be served as it is declared. */
export function checkAction(api: Api, resource: Resource, name: string, action: Action): void {
  const place = `Resource "${resource.type}", action "${name}"`
  checkSegment(place, name)
  checkKeys(place, action, [
    'on',
    'method',
    'body',
    'answer',
    'policy',
    'handler',
    'allowBanned',
    'summary',
    'withTrashed',
    'route',
  ])
  checkRouteOptions(`${place}, route`, action.route)
  checkAnswer(`${place}, answer`, action, api.registry.resources)
  if (action.on !== 'resource' && action.on !== 'collection')
    throw new DefinitionError(place, 'on must be "resource" or "collection".')
  if (!METHODS.includes(action.method ?? 'POST'))
    throw new DefinitionError(place, `method must be one of ${METHODS.join(', ')}.`)
  if (typeof action.handler !== 'function')
    throw new DefinitionError(place, 'it has no handler. Add one.')
  if (action.policy === undefined)
    throw new DefinitionError(
      place,
      'it has no policy, so nobody could run it. Add one; true allows anyone.',
    )
  checkRules(place, action, ['policy'])
  if (isSafeMethod(action.method) && action.body)
    throw new DefinitionError(
      place,
      `${action.method === 'GET' ? 'a GET' : 'an OPTIONS request'} has no body. Remove body, or use another method.`,
    )
}
