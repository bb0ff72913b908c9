import { createConfig, lintFromString } from '@redocly/openapi-core'
import { Ajv2020 } from 'ajv/dist/2020.js'
import formats from 'ajv-formats'
import type { TestResponse } from 'fastify-jsonapi-softdelete/testing'

type Json = Record<string, any>

/** The errors and warnings of Redocly's recommended rules. The library, unlike its command line, contacts nobody. */
export async function lint(document: Json, rules: Json = {}): Promise<string[]> {
  const problems = await lintFromString({
    source: JSON.stringify(document),
    absoluteRef: '/openapi.json',
    config: await createConfig({ extends: ['recommended'], rules }),
  })
  return problems.map(
    ({ ruleId, message, location }) => `${ruleId}: ${message} ${location[0]?.pointer}`,
  )
}

/** Reads a description the way a client would, knowing nothing of the server. */
export class Described {
  readonly operations: Json[]
  private readonly ajv = new Ajv2020({
    strict: false,
    inlineRefs: false,
    code: { optimize: false },
  })
  private readonly validators = new Map<string, (value: unknown) => string[]>()

  constructor(readonly document: Json) {
    formats.default(this.ajv)
    this.ajv.addSchema({ $id: 'api', components: { schemas: document.components.schemas } })
    this.operations = Object.entries<Json>(document.paths).flatMap(([path, item]) =>
      Object.entries<Json>(item).map(([method, operation]) => ({
        ...operation,
        path,
        method: method.toUpperCase(),
        parameters: operation.parameters.map((each) => this.resolve(each)),
      })),
    )
  }

  resolve(part: Json): Json {
    return part?.$ref
      ? part.$ref
          .split('/')
          .slice(1)
          .reduce((parent, name) => parent[name], this.document)
      : part
  }

  operation(id: string): Json {
    return this.operations.find(({ operationId }) => operationId === id)!
  }

  faults(schema: Json, value: unknown): string[] {
    const text = JSON.stringify(schema).replaceAll('"#/components/', '"api#/components/')
    if (!this.validators.has(text)) {
      const validate = this.ajv.compile(JSON.parse(text))
      this.validators.set(text, (given) =>
        validate(given) ? [] : [this.ajv.errorsText(validate.errors)],
      )
    }
    return this.validators.get(text)!(value)
  }

  /** A path without a template wins over one with, as OpenAPI says. */
  find({ method, url }: TestResponse): Json {
    const matching = this.operations.filter(
      (each) =>
        each.method === method &&
        new RegExp(`^${each.path.replace(/\{\w+\}/g, '[^/]+')}(\\?|$)`).test(url),
    )
    return matching.sort(
      (left, right) => left.path.split('{').length - right.path.split('{').length,
    )[0]
  }

  requestFaults({ requestBody }: Json, body: unknown): string[] {
    if (body === undefined) return requestBody?.required ? ['a body is required'] : []
    return requestBody
      ? this.faults(Object.values<Json>(requestBody.content)[0].schema, body)
      : ['no body is described']
  }

  /** The status must be listed by itself: `default` is for the host's own errors. */
  responseFaults(response: TestResponse): string[] {
    const described = this.resolve(this.find(response)?.responses[response.statusCode])
    if (!described) return [`${response.statusCode} is not described`]
    const missing = Object.keys(described.headers ?? {})
      // Only a write that logs something has a change.
      .filter((name) => name !== 'Change-Id' && !response.headers[name.toLowerCase()])
      .map((name) => `no ${name} header`)
    if (!described.content) return response.body ? ['no body is described'] : missing
    const content =
      described.content[String(response.headers['content-type']).replace(/; ?profile=.*/, '')]
    return content
      ? [...missing, ...this.faults(content.schema, response.document)]
      : [`${response.headers['content-type']} is not described`]
  }

  /** Query strings that try the parameter: every listed value, or one of its type. */
  samples({ name, schema, style }: Json): string[] {
    if (style === 'deepObject') {
      const listed = schema.anyOf?.[0].items
      const [path, value] = Object.entries<Json>(this.resolve(listed ?? schema).properties)[0]
      return this.samples({ name: `${name}${listed ? '[0]' : ''}[${path}]`, schema: value })
    }
    const [, part] = /^(?:page(?=.*\]\[)|sort)\[(.+?)\]/.exec(name) ?? []
    if (part) return [`include=${part}&${name}=${name.startsWith('sort') ? 'id' : 1}`]
    const item = schema.items ?? schema.anyOf?.[0] ?? schema
    const byType = {
      'date-time': '2024-01-01T00:00:00Z',
      date: '2024-01-01',
      uuid: '00000000-0000-4000-8000-000000000000',
      boolean: true,
    }
    return (item.enum ?? [byType[item.format ?? item.type] ?? 1]).map((value) =>
      new URLSearchParams({ [name]: value }).toString(),
    )
  }
}
