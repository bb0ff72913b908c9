import { runSql } from '../support/database.js'
import { PASSWORD, type RunningExample } from './running-example.js'

const TRASHABLE = ['users', 'posts', 'comments', 'reviews', 'lists', 'tags']
export const REASON = 'Spam: "größer" \\ 100% 🙂'

/** The example's accounts and routes, on whichever version is running. */
export class Site {
  tokens: Record<string, string> = {}
  ids: Record<string, string> = {}

  constructor(public example: RunningExample) {}

  async signIn(name: string, route = 'login') {
    const account = { name, email: `${name}@example.test`, password: PASSWORD }
    const { body } = await this.example.send(null, 'POST', `/auth/${route}`, account)
    if (!body.token) throw new Error(`${name} got no token: ${JSON.stringify(body)}`)
    this.tokens[name] = body.token
    this.ids[name] = body.id
  }

  async statusOf(token: string) {
    return (await this.example.send(token, 'GET', '/me')).status
  }

  attempt(name: string, method: string, path: string, body?: object) {
    return this.example.send(this.tokens[name], method, `/api/v1/${path}`, body)
  }

  async send(name: string, method: string, path: string, body?: object) {
    const answer = await this.attempt(name, method, path, body)
    if (answer.status >= 300) throw new Error(`${method} ${path}: ${JSON.stringify(answer)}`)
    return answer.body
  }

  async create(name: string, type: string, attributes: object, linkage: object = {}) {
    const relationships = Object.fromEntries(
      Object.entries(linkage).map(([field, data]) => [field, { data }]),
    )
    const { data } = await this.send(name, 'POST', type, {
      data: { type, attributes, relationships },
    })
    return { type, id: data.id }
  }

  act(name: string, { type, id }, action: string, meta: object = {}) {
    const body = { meta: { reason: REASON, ...meta } }
    return this.send(name, 'POST', `${type}/${id}/-actions/${action}`, body)
  }

  /** The ids of the live resources, by type. */
  async live() {
    const ids = {}
    for (const type of TRASHABLE) {
      const { data } = await this.send('admin', 'GET', `${type}?sort=id&page[size]=100`)
      ids[type] = data.map(({ id }) => id)
    }
    return ids
  }

  /** Every resource that an admin can read, with its trash state, by type. */
  async everything() {
    const resources = {}
    for (const type of [...TRASHABLE, 'sites', 'audit-events']) {
      const filter = TRASHABLE.includes(type) ? '&filter[with-trashed]=true' : ''
      const { data } = await this.send('admin', 'GET', `${type}?sort=id&page[size]=100${filter}`)
      // A related link's query is no stored data, and differs between versions.
      resources[type] = JSON.parse(JSON.stringify(data).replaceAll('?page%5Ball%5D=true', ''))
    }
    return resources
  }
}

/** Every row of the application's tables, by table. */
export async function storedRows(url: string) {
  const tables = await runSql(
    url,
    `select tablename from pg_tables where schemaname = 'public' and tablename !~ 'migrations'`,
  )
  const rows = {}
  for (const { tablename } of tables) {
    rows[tablename] = await runSql(url, `select * from "${tablename}" order by 1, 2`)
  }
  return rows
}

/** `today` without the members that `before` lacks: a later version may add some, but no items. */
export function cutToShape(today: any, before: any): unknown {
  if (Array.isArray(today)) return today.map((item, index) => cutToShape(item, before?.[index]))
  if (today?.constructor !== Object || before?.constructor !== Object) return today
  return Object.fromEntries(
    Object.keys(before).map((key) => [key, cutToShape(today[key], before[key])]),
  )
}
