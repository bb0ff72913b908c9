import { readFileSync } from 'node:fs'
import ts from 'typescript'

const PACKAGE = 'fastify-jsonapi-softdelete'
const ENTITIES = ['User', 'Post', 'Comment', 'Review', 'List', 'Tag']

function valueExportsOf(file: string): string[] {
  return ts
    .createSourceFile(file, readFileSync(file, 'utf8'), ts.ScriptTarget.Latest)
    .statements.filter(ts.isExportDeclaration)
    .flatMap(({ isTypeOnly, exportClause }) =>
      !isTypeOnly && exportClause && ts.isNamedExports(exportClause) ? exportClause.elements : [],
    )
    .filter(({ isTypeOnly, name }) => !isTypeOnly && name.text !== 'default')
    .map(({ name }) => name.text)
}

const values = (from: string, names: readonly string[]): string[] =>
  names.map((name) => `const ${name}: typeof import('${from}').${name}`)
const types = (from: string, names: readonly string[]): string[] =>
  names.map((name) => `type ${name} = import('${from}').${name}`)

/** What a sample may use without importing it, for a file in example/. They are globals, so a sample's own names win. */
export function ambientNames(): string {
  return [
    'export {}',
    'declare global {',
    ...values(PACKAGE, valueExportsOf('lib/index.ts')),
    ...types(PACKAGE, ['JsonApiError', 'JsonApiUser']),
    ...values(`${PACKAGE}/testing`, valueExportsOf('lib/testing/index.ts')),
    ...values('typebox', ['Type']),
    ...values('./entities.js', [...ENTITIES, 'AuditEvent']),
    ...types('./entities.js', ENTITIES),
    `type AuditEvent = import('${PACKAGE}').AuditEntry & { id: string }`,
    "const users: typeof import('./resources/users.js').users",
    ...['posts', 'comments', 'tags'].flatMap((name) => values(`./resources/${name}.js`, [name])),
    ...values('./resources/rules.js', ['signedIn', 'isStaff', 'isAdmin', 'isAuthorOrStaff']),
    "const app: import('fastify').FastifyInstance",
    "const orm: import('@mikro-orm/postgresql').MikroORM",
    "const em: import('@mikro-orm/postgresql').EntityManager",
    "const t: import('tap').Test",
    // Brings `app.jwt` along.
    "type JwtOptions = import('@fastify/jwt').FastifyJWTOptions",
    '}',
  ].join('\n')
}
