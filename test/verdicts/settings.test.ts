import t from 'tap'
import cases from './cases/settings.js'
import { runCases } from './harness.js'

await runCases(t, cases)
