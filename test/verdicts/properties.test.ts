import t from 'tap'
import cases from './cases/properties.js'
import { runCases } from './harness.js'

await runCases(t, cases)
