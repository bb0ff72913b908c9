import type { Call } from '../../access/call.js'
import type { Resource } from '../../model/model.js'
import { badParameter, quoted } from '../../protocol/errors.js'
import { parseQueryString, type QueryParameters } from '../../protocol/query-string.js'

const MAX_LENGTH = 2000

/** The query string of one of the console's endpoints. An empty value is none. */
export class Parameters {
  private readonly given: URLSearchParams

  constructor(queryString: string) {
    this.given = new URLSearchParams(queryString)
  }

  text(name: string): string | undefined {
    const [value, again] = this.given.getAll(name).filter(Boolean)
    if (again !== undefined) throw badParameter(name, `${name} is given more than once.`)
    if (value?.includes('\0')) throw badParameter(name, 'Text must not contain NUL.')
    if (value && value.length > MAX_LENGTH)
      throw badParameter(name, `${name} must have at most ${MAX_LENGTH} characters.`)
    return value
  }

  required(name: string): string {
    const value = this.text(name)
    if (value === undefined) throw badParameter(name, `${name} is needed.`)
    return value
  }

  list(name: string, most: number): string[] {
    const values = this.given.getAll(name).flatMap((value) => value.split(','))
    if (values.length > most) throw badParameter(name, `${name} must have at most ${most} values.`)
    return values
  }

  count(name: string, standard: number, max: number): number {
    const value = this.text(name) ?? String(standard)
    if (!/^[1-9]\d*$/.test(value) || Number(value) > max)
      throw badParameter(name, `${name} must be a whole number from 1 to ${max}.`)
    return Number(value)
  }

  /** Its filters and page, as the API takes them. */
  query(): QueryParameters {
    return parseQueryString(this.given.toString(), ['filter', 'page'], true)
  }

  resource({ api }: Call): Resource {
    const type = this.required('type')
    const resource = api.registry.resources.get(type)
    if (!resource) throw badParameter('type', `There is no resource type ${quoted(type)}.`)
    return resource
  }
}
