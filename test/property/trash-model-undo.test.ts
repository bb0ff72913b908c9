// The undo model with changes that several actors take back by their ids, at once and long afterwards.
import assert from 'node:assert/strict'
import fc from 'fast-check'
import * as library from 'fastify-jsonapi-softdelete'
import t from 'tap'
import { checkedClient, serve } from '../support/api.js'
import { createOrm } from '../support/database.js'
import { query } from '../trash/support.js'
import { Model, type ModelRow } from './trash-model-rule.js'
import { apply, expectedRows, foundRows } from './trash-model-steps.js'
import {
  choice,
  defineWorld,
  GRAPHS,
  perform,
  picks,
  populate,
  runs,
  type Step,
  stepFor,
} from './trash-model-world.js'

const KINDS = ['ban', 'create', 'move', 'restore', 'trash', 'unban']
const ACTORS = ['ann', 'bob', 'staff']
const mayUndo = (actor: string, by: string | null) =>
  actor === 'staff' || by === null || by === actor
const actorOf = (trashing: string) => trashing.split('#')[0]

/** What a change did to one side of a row: `create`, `trash`, `ban`, or a relationship's name. */
interface Effect {
  row: ModelRow
  side: string
  before: any
  after: any
}

interface Change {
  id: string
  actor: string
  effects: Effect[]
  undoes?: Change
  isUndone?: boolean
}

function read(row: ModelRow, side: string) {
  if (side === 'trash') return row.trashed ? row.trashers : []
  return side === 'ban' ? row.banned : row.parents[side]
}

function write(row: ModelRow, side: string, value) {
  if (side === 'trash') Object.assign(row, { trashed: value.length > 0, trashers: value })
  else if (side === 'ban') row.banned = value
  else row.parents[side] = value
}

class Site {
  readonly changes: Change[] = []
  private trashings = 0

  constructor(
    readonly model: Model,
    private readonly seen: Set<string>,
  ) {}

  /** Runs the work on the model, and returns its status with what it did. */
  watch(work: () => number): { status: number; effects: Effect[] } {
    const sides = [...this.model.rows.values()].flatMap((row) =>
      ['trash', 'ban', ...Object.keys(row.parents)].map((side) => ({
        row,
        side,
        before: read(row, side),
      })),
    )
    const known = new Set(this.model.rows.values())
    const status = work()
    const created = [...this.model.rows.values()]
      .filter((row) => !known.has(row))
      .map((row) => ({ row, side: 'create', before: false, after: true }))
    const effects = sides
      .map((each) => ({ ...each, after: read(each.row, each.side) }))
      .filter(({ before, after }) => String(before) !== String(after))
    return { status, effects: [...created, ...effects] }
  }

  perform(step: Step, actor: string): number {
    const named = 'names' in step ? step.names.map((name) => this.model.rows.get(name)!) : []
    if (step.kind === 'trash') for (const row of named) this.trash(row, actor)
    const trashings = named.flatMap((row) => read(row, 'trash') as string[])
    if (step.kind === 'restore' && !trashings.every((each) => mayUndo(actor, actorOf(each))))
      return 403
    return apply(this.model, step)
  }

  private trash(row: ModelRow, actor: string): void {
    const trashings = read(row, 'trash') as string[]
    if (trashings.some((each) => actorOf(each) === actor)) return
    write(row, 'trash', [...trashings, `${actor}#${this.trashings++}`])
  }

  undo(change: Change): number {
    if (change.isUndone) return 200
    for (const effect of change.effects) {
      const { row, side, before, after } = effect
      const isReplaced = this.isReplaced(change, effect)
      if (side === 'create') {
        this.trash(row, change.actor)
        this.seen.add('a created row is trashed')
      } else if (side === 'trash' && after.length > before.length) {
        const now = read(row, side) as string[]
        const kept = now.filter((each) => before.includes(each) || !after.includes(each))
        if (kept.length > 0 && kept.length < now.length) this.seen.add("another's trash stays")
        write(row, side, kept)
      } else if (side === 'trash' || side === 'ban') {
        if (isReplaced) this.seen.add('a replaced state stays')
        else write(row, side, before)
      } else {
        const parent = this.model.rows.get(before)
        const isHidden = (each?: ModelRow) => each && this.model.state(each) !== 'live'
        if (isReplaced || isHidden(parent) || (parent?.banned && !isHidden(row))) {
          this.seen.add('a move cannot be undone')
          return 409
        }
        // That would be a move out of what hides the row, which other tests model.
        const present = this.model.rows.get(after)
        if (isHidden(present) || present?.banned) return 0
        if (isHidden(row)) this.seen.add('the move of a hidden row is undone')
        write(row, side, before)
        this.seen.add('a move is undone')
      }
    }
    return 200
  }

  /** Whether a change to that side, made since and not taken back, stands in the way. */
  private isReplaced(change: Change, { row, side }: Effect): boolean {
    const since = this.changes
      .slice(this.changes.indexOf(change) + 1)
      .filter(({ effects }) => effects.some((each) => each.row === row && each.side === side))
    const standing = new Set<Change>()
    for (const each of since) if (!standing.delete(each.undoes!)) standing.add(each)
    return standing.size > 0
  }
}

const seen = new Set<string>()

for (const [title, graph] of Object.entries(GRAPHS)) {
  t.test(`an undo takes back its change, and nothing else: ${title}`, async (t) => {
    const policy = { restore: ({ user, trashedBy }) => mayUndo(user.id, trashedBy) }
    const { entities, resources } = defineWorld(graph, library, { policy })
    const audit = library.defineAuditEntity({ changes: true, undo: true })
    const orm = await createOrm(t, [...Object.values(entities), audit])
    const { app } = await serve(t, orm, {
      resources: resources.map((resource) => ({ ...resource, history: true })),
      audit,
      auth: { authenticate: ({ headers }) => ({ id: headers.actor }) as never },
    })
    let lastId: string | undefined
    const as = (actor: string) => {
      const client = checkedClient(app, { authenticate: () => ({ actor }) }).as({})
      const check = client.options.onResponse!
      client.options.onResponse = (response) => {
        check(response)
        lastId = response.headers['change-id'] as string | undefined
      }
      return client
    }
    const world = { orm, app, api: as('staff'), graph, entities }
    const tables = () =>
      query(
        orm,
        `${Object.keys(graph)
          .map(
            (type) =>
              `select '${type}' as type, id, to_jsonb(t) - 'tokens_revoked_at' as row from ${type} t`,
          )
          .join(' union all ')} order by 1, 2`,
      )

    const deeds = fc.array(fc.tuple(choice, picks(3)), { minLength: 60, maxLength: 60 })
    await fc.assert(
      fc.asyncProperty(picks(24), deeds, async (start, choices) => {
        await query(orm, 'truncate audit_events')
        const site = new Site(new Model(await populate(world, start)), seen)
        const history = expectedRows(site.model)

        /** Resolves to the change, if there was one. */
        async function compare(
          actor: string,
          inModel: () => number,
          send: () => Promise<number>,
          undoes?: Change,
        ) {
          const { status, effects } = site.watch(inModel)
          if (status === 0) return undefined
          const found = { status: await send(), rows: await foundRows(world), logged: !!lastId }
          const expected = { status, rows: expectedRows(site.model), logged: effects.length > 0 }
          const report = [...history, JSON.stringify({ found, expected }, null, 1)]
          assert.deepEqual(found, expected, report.join('\n'))
          if (!lastId) return undefined
          if (undoes) undoes.isUndone = true
          site.changes.push({ id: lastId, actor, effects, undoes })
          history.push(`  is change ${site.changes.length - 1}`)
          return site.changes.at(-1)
        }
        function act(actor: string, step: Step) {
          history.push(JSON.stringify({ actor, ...step }))
          const send = () => perform({ ...world, api: as(actor) }, step)
          return compare(actor, () => site.perform(step, actor), send)
        }
        function undo(change: Change) {
          history.push(`undo change ${site.changes.indexOf(change)}`)
          // An undo may have put others' trashings back, which only staff can withdraw again.
          const actor = change.undoes ? 'staff' : change.actor
          const send = async () => (await as(actor).undo(change.id)).statusCode
          return compare(actor, () => site.undo(change), send, change)
        }

        let newId = 4
        for (const [each, [mode, who, which]] of choices) {
          const recent = site.changes.slice(-8)
          if (mode % 3 === 0 && recent.length > 0) {
            await undo(recent[which % recent.length])
            continue
          }
          const kind = KINDS.includes(each.kind) ? each.kind : 'trash'
          // Few rows are trashed, so that the actors meet on them.
          const rows = [...site.model.rows.values()].filter(
            ({ name }) => kind === 'move' || !name.endsWith('/3'),
          )
          const step = stepFor(graph, rows, { ...each, kind }, newId++)
          const { model } = site
          if (step.kind === 'move' && model.state(model.rows.get(step.name)!) !== 'live') continue
          const actor = ACTORS[who % 3]
          const before = await tables()
          const change = await act(actor, step)
          if (!change) continue
          if (step.kind === 'move' && which % 3 === 1) {
            // Somebody trashes the moved row, or its old parent, before the move is undone.
            const name = (who % 2 === 0 && change.effects[0].before) || step.name
            await act(ACTORS[mode % 2], { kind: 'trash', names: [name] })
            await undo(change)
            continue
          }
          const reveals = kind === 'restore' || kind === 'unban'
          if (which % 3 !== 0 && !reveals) continue
          const undone = await undo(change)
          // A created row stays, in the trash, where `undo` has just found it.
          const created = step.kind === 'create' ? step.name : undefined
          const after = (await tables()).filter(({ type, id }) => `${type}/${id}` !== created)
          assert.deepEqual(after, before, history.join('\n'))
          seen.add(`undone at once: ${kind}`)
          if (undone && which % 3 !== 0) await undo(undone)
        }
        const noted = await query(
          orm,
          `select from audit_events where undo_notes -> 'inheritedTimes' is not null`,
        )
        if (noted.length > 0) seen.add('a hidden row outlasts what hid it first')
      }),
      { ...runs(3), includeErrorInReport: true, endOnFailure: true },
    )
    t.pass('in every run')
  })
}

t.test('the runs reached each rule', async (t) => {
  t.strictSame([...seen].sort(), [
    'a created row is trashed',
    'a hidden row outlasts what hid it first',
    'a move cannot be undone',
    'a move is undone',
    'a replaced state stays',
    "another's trash stays",
    'the move of a hidden row is undone',
    ...KINDS.map((kind) => `undone at once: ${kind}`),
  ])
})
