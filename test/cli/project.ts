// A user's project in a temporary folder, and the command run in it by this process.
import { mkdirSync, mkdtempSync, realpathSync, rmSync, symlinkSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { dirname, join, resolve } from 'node:path'
import { PassThrough } from 'node:stream'
import { main } from '../../lib/cli/main.js'
import { Terminal } from '../../lib/cli/terminal.js'

/** Entities with names that must stay text, secrets, and keys of each kind. */
export const ENTITIES = String.raw`
import { type Collection, EntitySchema } from '@mikro-orm/core'
import { defineAuditEntity, softDeletable } from 'fastify-jsonapi-softdelete'

const id = { type: 'integer', primary: true } as const
const text = { type: 'text', nullable: true } as const

export interface Person { id: number; name: string; passwordHash: string; notes: string; posts: Collection<Post> }
export const Person: EntitySchema<Person> = new EntitySchema<Person>({
  name: 'Person',
  properties: {
    id,
    name: { type: 'text', unique: true },
    passwordHash: text,
    notes: { ...text, hidden: true },
    posts: { kind: '1:m', entity: () => Post as any, mappedBy: 'author' },
  },
})

export interface Post { id: number; type: string; author: Person; people: Collection<Person> }
export const Post: EntitySchema<Post> = new EntitySchema<Post>({
  name: 'Post',
  properties: {
    id,
    type: text,
    author: { kind: 'm:1', entity: () => Person as any },
    people: { kind: 'm:n', entity: () => Person as any },
  },
})
softDeletable(Post)

export const Comment = new EntitySchema<{ id: number; post: Post }>({
  name: 'Comment',
  properties: { id, post: { kind: 'm:1', entity: () => Post as any } },
})
softDeletable(Comment, { parents: ['post'] })

export const Vote = new EntitySchema<{ post: Post; round: number; weight: number }>({
  name: 'Vote',
  properties: {
    post: { kind: 'm:1', entity: () => Post as any, primary: true },
    round: { type: 'integer', primary: true },
    weight: { type: 'integer' },
  },
})

const Odd = new EntitySchema<{ id: number; 'first name': string; 'größe $': string; class: string; 'token */ }': string }>({
  name: 'Export',
  properties: {
    id,
    'first name': { ...text, fieldName: 'first' },
    'größe $': { ...text, fieldName: 'size' },
    class: text,
    'token */ }': { ...text, fieldName: 'token' },
  },
})
export { Odd as 'it\'s odd' }

export const Session = new EntitySchema<{ token: string }>({
  name: 'Session',
  properties: { token: { type: 'text', primary: true } },
})

export const Log = defineAuditEntity()

export const entities = [Person, Post, Comment, Vote, Odd, Session, Log]
`

export function createProject(t, files: Record<string, string>) {
  const root = realpathSync(mkdtempSync(join(tmpdir(), 'jsonapi-cli-')))
  t.teardown(() => rmSync(root, { recursive: true, force: true }))
  symlinkSync(resolve('node_modules'), join(root, 'node_modules'))
  const write = (file: string, text: string) => {
    mkdirSync(dirname(join(root, file)), { recursive: true })
    writeFileSync(join(root, file), text)
  }
  for (const [file, text] of Object.entries(files)) write(file, text)

  /** With an `answer`, it runs on a terminal where that is typed. */
  async function run(line: string, answer?: string) {
    const [before, argv] = [process.cwd(), [...process.argv]]
    const printed = { stdout: '', stderr: '' }
    const [input, errors] = [0, 1].map(() =>
      Object.assign(new PassThrough(), { isTTY: answer !== undefined }),
    )
    errors.on('data', (chunk) => {
      printed.stderr += chunk
      if (String(chunk).includes('[y/N]')) input.write(`${answer}\n`)
    })
    const output = { write: (text) => (printed.stdout += text) }
    process.chdir(root)
    try {
      const code = await main(line.split(' ').filter(Boolean), new Terminal(output, errors, input))
      return { code, ...printed, json: line.includes('--json') && JSON.parse(printed.stdout) }
    } finally {
      process.chdir(before)
      process.argv = argv
    }
  }
  return { root, write, run }
}
