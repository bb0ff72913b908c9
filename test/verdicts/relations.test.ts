import t from 'tap'
import cases from './cases/relations.js'
import { runCases } from './harness.js'

await runCases(t, cases)
