import t from 'tap'
import cases from './cases/entities.js'
import { runCases } from './harness.js'

await runCases(t, cases)
