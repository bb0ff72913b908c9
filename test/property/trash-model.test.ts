import assert from 'node:assert/strict'
import fc from 'fast-check'
import t from 'tap'
import { query } from '../trash/support.js'
import { afterFlush, editsFor, flush } from './trash-model-flushes.js'
import { Model } from './trash-model-rule.js'
import { apply, expectedRows, foundRows } from './trash-model-steps.js'
import {
  choice,
  GRAPHS,
  identifier,
  KINDS,
  perform,
  picks,
  populate,
  randomGraphs,
  runs,
  startWorld,
  stepFor,
  storedRows,
} from './trash-model-world.js'

for (const [title, graph] of Object.entries({ ...GRAPHS, ...randomGraphs() })) {
  const world = await startWorld(t, graph)
  // A step on a random graph reads and changes three times as many tables.
  const sequences = title in GRAPHS ? 16 : 6

  t.test(`every row matches the model after every step: ${title}`, async (t) => {
    const effective = new Set<string>(['wait'])
    await fc.assert(
      fc.asyncProperty(
        picks(24),
        fc.array(choice, { maxLength: 60, size: 'max' }),
        async (start, choices) => {
          const model = new Model(await populate(world, start))
          const history: string[] = expectedRows(model)
          for (const [index, each] of choices.entries()) {
            const step = stepFor(graph, [...model.rows.values()], each, 10 + index)
            history.push(JSON.stringify(step))
            const before = expectedRows(model)
            const expected = { status: apply(model, step), rows: expectedRows(model) }
            const found = {
              status: await perform(world, step),
              rows: await foundRows(world),
            }
            assert.deepEqual(
              found,
              expected,
              `${history.join('\n')}\nFound ${JSON.stringify(found, null, 1)}\nExpected ${JSON.stringify(expected, null, 1)}`,
            )
            if (before.join() !== expected.rows.join()) effective.add(step.kind)
          }
        },
      ),
      { ...runs(sequences), includeErrorInReport: true },
    )
    t.strictSame(
      [...effective].sort(),
      [...KINDS].sort(),
      'each kind of step changed rows at least once',
    )
  })

  t.test(`every row matches the model after a flush of many changes: ${title}`, async (t) => {
    const flushes = fc.array(
      fc.tuple(fc.array(picks(9), { minLength: 2, maxLength: 7 }), fc.boolean()),
      { maxLength: 20, size: 'max' },
    )
    const outcomes = new Set<string>()
    await fc.assert(
      fc.asyncProperty(picks(24), flushes, async (start, choices) => {
        let model = new Model(await populate(world, start))
        for (const [index, [numbers, joined]] of choices.entries()) {
          const edits = editsFor(graph, model, numbers, 10 * (index + 1))
          const story = [...expectedRows(model), ...edits.map((edit) => JSON.stringify(edit))]
          const next = afterFlush(model, edits)
          model = next ?? model
          const expected = { status: next ? 200 : 409, rows: expectedRows(model) }
          const found = { status: await flush(world, edits, joined), rows: await foundRows(world) }
          const wrong = found.rows.filter((row) => !expected.rows.includes(row))
          assert.deepEqual(found, expected, [...story, found.status, ...wrong].join('\n'))
          outcomes.add(`${found.status} ${joined}`)
        }
      }),
      { ...runs(sequences), includeErrorInReport: true },
    )
    t.equal(outcomes.size, 4, "flushes passed and failed, alone and in the host's transaction")
  })

  t.test(`a check finds, and a repair mends, whatever SQL has stored: ${title}`, async (t) => {
    const service = world.app.jsonapi.service()
    const STATES = ['live', 'live', 'live', 'inherited', 'inherited', 'inherited', 'trashed']
    const kinds = new Set<string>()
    await fc.assert(
      fc.asyncProperty(
        picks(24),
        picks(3 * Object.keys(graph).length + 1),
        async (start, numbers) => {
          const updates = (await populate(world, start)).map(({ name }, index) => {
            const { type, id } = identifier(name)
            const state = STATES[numbers[index]! % STATES.length]
            const isHidden = state !== 'live'
            const columns = [
              type === 'notes'
                ? `is_deleted = ${isHidden}`
                : `deleted_at = ${isHidden ? 'now()' : null}`,
              ...(type === 'users' && numbers[index]! % 5 === 0 ? ['banned_at = now()'] : []),
              ...(state === 'inherited' && Object.keys(graph[type]!).length > 0
                ? ['deleted_by_cascade = true']
                : []),
            ]
            return `update ${type} set ${columns.join()} where id = ${id}`
          })
          await query(world.orm, updates.join(';'))
          const stored = await storedRows(world)
          const model = new Model(stored)
          const wrongly = (state: string) =>
            stored.filter((row) => row.state === state && model.state(row) !== state)
          const names = (findings: Record<string, { ids: string[] }>) =>
            Object.entries(findings)
              .flatMap(([type, { ids }]) => ids.map((id) => `${type}/${id}`))
              .sort()

          const { ok, liveUnderHidden, hiddenWithoutCause } = await service.check()
          const expected = ['live', 'inherited'].map((state) =>
            wrongly(state).map(({ name }) => name),
          )
          assert.deepEqual([names(liveUnderHidden), names(hiddenWithoutCause)], expected)
          assert.equal(ok, expected.flat().length === 0)
          const forecast = await service.repair({ dryRun: true })
          assert.deepEqual(await service.repair({ batchSize: 1 + (numbers.at(-1)! % 3) }), forecast)
          assert.deepEqual(await foundRows(world), expectedRows(model))
          for (const state of ['live', 'inherited']) if (wrongly(state).length > 0) kinds.add(state)
        },
      ),
      { ...runs(sequences), includeErrorInReport: true },
    )
    t.equal(kinds.size, 2, 'both kinds of fault came up')
  })
}
