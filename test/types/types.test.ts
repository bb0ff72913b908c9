import { readdirSync } from 'node:fs'
import { relative } from 'node:path'
import t from 'tap'
import ts from 'typescript'
import { createProgram, typeFaults } from '../support/type-check.js'

const cases = [
  ...readdirSync('test/types/cases').map((name) => `test/types/cases/${name}`),
  // Their calls run against a server, so what compiles is known to work.
  'test/client/client.test.ts',
  'test/client/walks.test.ts',
]
const entries = [
  'lib/index.ts',
  'lib/client/index.ts',
  'lib/testing/index.ts',
  'lib/openapi/index.ts',
  'lib/console/index.ts',
]
const program = createProgram([...cases, ...entries])
const checker = program.getTypeChecker()

// A wrong call carries @ts-expect-error, which is itself a fault when the call compiles.
for (const file of cases)
  t.test(`${file}: right calls compile and wrong ones do not`, async (t) =>
    t.strictSame(typeFaults(program, file), []),
  )

/** Follows what a file exports through the project's own declarations, and lists those that hold an `any`. */
function placesWithAny(file: string): string[] {
  const places: string[] = []
  const seen = new Set<ts.Node>()
  const follow = (symbol: ts.Symbol | undefined) => {
    const { declarations = [] } =
      (symbol && symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol) ??
      {}
    declarations
      .filter(
        (node) =>
          !ts.isSourceFile(node) && !node.getSourceFile().fileName.includes('/node_modules/'),
      )
      .forEach(visit)
  }
  const visit = (node: ts.Node) => {
    if (seen.has(node) || ts.isBlock(node)) return
    seen.add(node)
    const returned =
      ts.isFunctionLike(node) && checker.getSignatureFromDeclaration(node)?.getReturnType()
    const declares =
      ts.isTypeNode(node) || ts.isVariableDeclaration(node) || ts.isPropertyDeclaration(node)
    const type =
      returned ||
      (declares &&
        !ts.isConstTypeReference(node) &&
        !ts.isTemplateLiteralTypeSpan(node) &&
        checker.getTypeAtLocation(node))
    if (type && type.flags & ts.TypeFlags.Any)
      places.push(`${relative('.', node.getSourceFile().fileName)}: ${node.getText().slice(0, 80)}`)
    if (ts.isTypeReferenceNode(node)) follow(checker.getSymbolAtLocation(node.typeName))
    if (ts.isExpressionWithTypeArguments(node)) follow(checker.getSymbolAtLocation(node.expression))
    node.forEachChild(visit)
  }
  checker
    .getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(file)!)!)
    .forEach(follow)
  return places
}

t.test('the public API has no any', async (t) => {
  for (const file of entries) t.strictSame(placesWithAny(file), [], file)
  t.match(
    placesWithAny('test/types/cases/exactly.ts'),
    [/: any$/],
    'the search finds one that is there',
  )
})
