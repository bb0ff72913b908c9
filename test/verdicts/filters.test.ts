import t from 'tap'
import cases from './cases/filters.js'
import { runCases } from './harness.js'

await runCases(t, cases)
