// An option is explained in its doc comment alone, so each must have one, with an example and any default.
import { readdirSync, readFileSync } from 'node:fs'
import ts from 'typescript'
import type { Fault } from './pages.js'

const FILES = [
  ...readdirSync('lib/definition', { recursive: true, encoding: 'utf8' })
    .filter((name) => name.endsWith('.ts'))
    .map((name) => `lib/definition/${name}`),
  'lib/console/options.ts',
  'lib/openapi/plugin.ts',
  'lib/protocol/limits.ts',
  'lib/log/audit-entity.ts',
]

/** The interfaces that a user fills in, as opposed to results and events. */
const FILLED_IN =
  /(Options|Definition|Action|ActionBase|ActionAnswer)$|^(Policy|Hooks|Store|BanStorage|Limits)$/

/** Its members, and those of the objects that are written out as their types. */
function optionsOf({ members }: ts.InterfaceDeclaration | ts.TypeLiteralNode): ts.TypeElement[] {
  return members.flatMap((member) => {
    if (!ts.isPropertySignature(member) || !member.type) return [member]
    const parts = ts.isIntersectionTypeNode(member.type) ? member.type.types : [member.type]
    return [member, ...parts.filter(ts.isTypeLiteralNode).flatMap(optionsOf)]
  })
}

/** A hook is simply absent by default, and the members of `ResourceDefinition` are not for a user to set. */
function lackOf(option: ts.TypeElement, owner: string): string | undefined {
  const comment = ts.getJSDocCommentsAndTags(option).at(-1)?.getText()
  if (!comment) return 'doc comment'
  if (owner === 'ResourceDefinition') return undefined
  if (!comment.includes('@example')) return '@example'
  if (option.questionToken && owner !== 'Hooks' && !/\bDefault\b/.test(comment)) return 'default'
  return undefined
}

export function optionsWithoutComment(): Fault[] {
  return FILES.flatMap((file) => {
    const text = readFileSync(file, 'utf8')
    const source = ts.createSourceFile(file, text, ts.ScriptTarget.Latest, true)
    return source.statements
      .filter(ts.isInterfaceDeclaration)
      .filter(({ name }) => FILLED_IN.test(name.text))
      .flatMap((owner) =>
        optionsOf(owner).map((option) => ({ option, lack: lackOf(option, owner.name.text) })),
      )
      .filter(({ lack }) => lack)
      .map(({ option, lack }) => ({
        page: file,
        line: source.getLineAndCharacterOfPosition(option.getStart()).line + 1,
        message: `The option ${option.name?.getText()} has no ${lack}.`,
      }))
  })
}
