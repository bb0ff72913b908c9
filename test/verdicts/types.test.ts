import t from 'tap'
import cases from './cases/types.js'
import { runCases } from './harness.js'

await runCases(t, cases)
