import { readdirSync, readFileSync } from 'node:fs'
import { bannable, defineAuditEntity, softDeletable } from 'fastify-jsonapi-softdelete'
import t from 'tap'
import { objectionsTo } from '../../lib/orm/verdicts/judge.js'
import { VERDICTS } from '../../lib/orm/verdicts/table.js'
import { allMetadata } from '../../lib/orm/versions.js'
import { createOrm } from '../support/database.js'
import { MAJOR, type OptionCase, runsHere } from './harness.js'
import { PAGE, renderPage } from './page.js'
import { entity, IS_7_2 } from './things.js'

const files = readdirSync(new URL('cases', import.meta.url))
const cases: OptionCase[] = []
for (const file of files) cases.push(...(await import(`./cases/${file}`)).default)

const verdicts = Object.entries(VERDICTS).flatMap(([family, byName]) =>
  Object.entries(byName).map(([name, verdict]) => ({ option: `${family}.${name}`, ...verdict })),
)

const skip = MAJOR === 7 && !IS_7_2 && 'this version lacks some options of its major'

t.test('each honoured option has a case on this major', { skip }, async (t) => {
  const covered = new Set(cases.filter(runsHere).flatMap(({ covers }) => covers))
  const honoured = verdicts.filter((each) => each.kind === 'honoured' && runsHere(each))
  t.strictSame(
    honoured.map(({ option }) => option).filter((option) => !covered.has(option)),
    [],
  )
})

t.test('each case names options of the table', async (t) => {
  const known = new Set(verdicts.map(({ option }) => option))
  t.strictSame(
    cases.flatMap(({ covers }) => covers).filter((option) => !known.has(option)),
    [],
  )
})

t.test('each file of cases is run by the test of the same name', async (t) => {
  const tests = readdirSync(new URL('.', import.meta.url))
  t.strictSame(
    files.filter((file) => !tests.includes(file.replace(/\.ts$/, '.test.ts'))),
    [],
  )
})

t.test('the page in the docs is made from the table', async (t) => {
  t.equal(readFileSync(PAGE, 'utf8'), renderPage(), 'if not, run `npm run docs:orm-options`')
})

t.test("the plugin's own helpers set no option that the table lacks", async (t) => {
  const User = entity('User', {})
  softDeletable(User)
  bannable(User)
  const Audit = defineAuditEntity({ changes: true, undo: true, tenant: 'schema' })
  const orm = await createOrm(t, [User, Audit])
  t.strictSame(objectionsTo(orm.em, allMetadata(orm.getMetadata())), [])
})
