// Under OpenTelemetry's instrumentation of Fastify and pg, each statement lies under the span of its own request.
import { subscribe, unsubscribe } from 'node:diagnostics_channel'
import { createRequire } from 'node:module'
import { FastifyOtelInstrumentation } from '@fastify/otel'
import { context, propagation, trace } from '@opentelemetry/api'
import { PgInstrumentation } from '@opentelemetry/instrumentation-pg'
import {
  InMemorySpanExporter,
  NodeTracerProvider,
  SimpleSpanProcessor,
} from '@opentelemetry/sdk-trace-node'
import { CHANNELS } from 'fastify-jsonapi-softdelete'
import t from 'tap'
import { serve } from '../support/api.js'
import { createOrm } from '../support/database.js'
import { ALICE, entities, forum, seed } from './forum.js'
import { hold, quiet } from './harness.js'

const exporter = new InMemorySpanExporter()
const provider = new NodeTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] })
provider.register()
const pgTracing = new PgInstrumentation({ enhancedDatabaseReporting: true })
// It patches pg when that is required.
createRequire(import.meta.url)('pg')
t.teardown(() => [pgTracing, trace, context, propagation].forEach((each) => each.disable()))

const POSTS = 8
const orm = await createOrm(t, entities, { pool: { min: 0, max: 2 }, ...quiet })
const url = orm.config.get('clientUrl') as string
await seed(url, POSTS)
const { api } = await serve(t, orm, {
  ...forum(),
  limits: { lockTimeout: 2000 },
  fastify: { requestIdHeader: 'x-request-id' },
  host: (app) => app.register(new FastifyOtelInstrumentation().plugin()),
})

/** Each request continues a trace that is named after it. */
const traceOf = (name: number): string => String(name).padStart(32, 'a')
const send = (method: string, post: number, name: number) =>
  api.request(method, `/posts/${post}`, {
    headers: {
      'x-user': String(ALICE),
      'x-request-id': String(name),
      traceparent: `00-${traceOf(name)}-${'b'.repeat(16)}-01`,
    },
  })

async function statementsDuring(work: () => Promise<unknown>) {
  await provider.forceFlush()
  exporter.reset()
  await work()
  await provider.forceFlush()
  const spans = exporter.getFinishedSpans()
  const requestAbove = (span) =>
    span &&
    (span.attributes['http.route'] && span.name === 'request'
      ? span
      : requestAbove(
          spans.find((each) => each.spanContext().spanId === span.parentSpanContext?.spanId),
        ))
  return spans
    .filter(({ name }) => name.startsWith('pg.query'))
    .map((span) => ({
      trace: requestAbove(span)?.spanContext().traceId,
      text: span.attributes['db.query.text'] ?? span.attributes['db.statement'],
      values: String(span.attributes['db.postgresql.values']),
    }))
}

const posts = Array.from({ length: POSTS }, (_, index) => index + 1)

t.test('reads that queue for a connection, prepared or not', async (t) => {
  const statements = await statementsDuring(() =>
    Promise.all(posts.map((id) => send('GET', id, id))),
  )
  t.equal(statements.length, 2 * POSTS, 'one for the user, and one for the post')
  const ofPosts = statements.filter(({ text }) => String(text).includes('"title"'))
  t.strictSame(
    ofPosts.map(({ trace, values }) => [trace, values.split(',')[0]]).sort(),
    posts.map((id) => [traceOf(id), String(id)]),
  )
})

t.test('writes from BEGIN to COMMIT, and their events', async (t) => {
  const events: unknown[][] = []
  const listen = (event: any, channel) =>
    void events.push([channel, event.request.id, trace.getActiveSpan()?.spanContext().traceId])
  for (const name of Object.values(CHANNELS)) {
    subscribe(name, listen)
    t.teardown(() => unsubscribe(name, listen))
  }
  const some = posts.slice(1)
  const statements = await statementsDuring(() =>
    Promise.all(some.map((id) => send('DELETE', id, id))),
  )
  t.strictSame(
    statements.filter(({ trace }) => !trace),
    [],
  )
  const commits = statements.filter(({ text }) => /^commit/i.test(String(text)))
  t.strictSame([...new Set(commits.map(({ trace }) => trace))].sort(), some.map(traceOf))
  t.strictSame(
    events.filter(([channel]) => channel === CHANNELS.operation).sort(),
    some.map((id) => [CHANNELS.operation, String(id), traceOf(id)]),
  )

  await hold(t, url, 'select from posts for update')
  t.equal((await send('DELETE', 1, 99)).statusCode, 503)
  t.strictSame(events.at(-1), [CHANNELS.lockWait, '99', traceOf(99)])
})
