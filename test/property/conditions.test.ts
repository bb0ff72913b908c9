// CONDITION_CASES sets the number of cases, and CONDITION_SEED the number of the first.
import t from 'tap'
import { startCases } from './conditions-cases.js'

const FIRST = Number(process.env.CONDITION_SEED ?? 0)
const CASES = Number(process.env.CONDITION_CASES ?? 500)
const TIMEOUT = 120_000 + CASES * 200

t.setTimeout(TIMEOUT)

t.test('a scope shows what em.find finds, and never more', { timeout: TIMEOUT }, async (t) => {
  const run = await startCases(t)
  const { counts, wrong } = await run(FIRST, CASES)
  t.comment(JSON.stringify({ ...counts, wrong: wrong.length }))
  t.strictSame(wrong.slice(0, 10), [])
  if (CASES < 100) return
  t.ok(counts.mustBeSame > CASES / 5, 'many cases allow no difference')
  t.ok(counts.someButNotAll > CASES / 5, 'many cases tell rows apart')
})
