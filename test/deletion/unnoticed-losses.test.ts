// What an erasure would take or break without anybody having been told.
import { defineAuditEntity, softDeletable } from 'fastify-jsonapi-softdelete'
import t from 'tap'
import { serve } from '../support/api.js'
import { createOrm } from '../support/database.js'
import { entity, open, query, text, toMany, toOne } from '../trash/support.js'

const secret = { type: 'boolean', default: false }
const Topic = entity('Topic', {
  answers: toMany(() => Answer, 'topic'),
  flags: { kind: 'm:n', entity: () => Flag, owner: true, pivotTable: 'topic_flags' },
})
const Guest = entity('Guest', { answers: toMany(() => Answer, 'guest') })
const Answer = entity('Answer', {
  topic: toOne(() => Topic),
  guest: toOne(() => Guest),
  quotes: toOne(() => Topic, { deleteRule: 'set null' }),
  secret,
})
const Flag = entity('Flag', { secret })
// Neither of its keys is a foreign key.
const Bookmark = entity('Bookmark', {
  topicId: { type: 'integer', nullable: true },
  subjectType: text,
  subjectId: { type: 'integer', nullable: true },
})
softDeletable(Topic)
softDeletable(Guest)
softDeletable(Answer, { parents: ['topic', 'guest'] })
const Entry = defineAuditEntity()

const orm = await createOrm(t, [Topic, Guest, Answer, Flag, Bookmark, Entry])
const kept = (retentionDays: number) => ({ softDelete: { cascade: ['answers'], retentionDays } })
const { app, api, logs } = await serve(t, orm, {
  audit: Entry,
  resources: [
    open(Topic, kept(30)),
    open(Guest, kept(10)),
    open(Answer, {
      scope: () => ({ secret: false }),
      relationships: { quotes: { type: 'topics' } },
    }),
    open(Flag, { scope: () => ({ secret: false }), policy: { read: true } }),
    open(Bookmark, {
      policy: { read: true },
      relationships: {
        topic: { type: 'topics', property: 'topicId' },
        subject: { type: ['topics', 'flags'], property: 'subjectId', typeProperty: 'subjectType' },
      },
    }),
  ],
})
const service = app.jsonapi.service()
const answers = async () =>
  (await query(orm, 'select id from answers order by id')).map(({ id }) => id)
const dayIn = (days: number) => new Date(Date.now() + days * 86_400_000).toISOString().slice(0, 10)
async function letDaysPass(days: number) {
  for (const table of ['topics', 'guests', 'answers'])
    await query(orm, `update ${table} set deleted_at = deleted_at - interval '${days * 24} hours'`)
}

t.beforeEach(() =>
  query(
    orm,
    `truncate topics, guests, answers, flags, bookmarks, audit_events cascade;
    insert into topics (id) values (1), (2), (3); insert into guests (id) values (1);
    insert into answers (id, topic_id, guest_id, quotes_id, secret)
      values (1, 1, 1, 1, false), (2, 2, null, 1, false), (3, 2, null, 1, true);
    insert into flags values (1, false), (2, true); insert into topic_flags values (1, 1), (1, 2), (2, 1);
    insert into bookmarks values (1, 1, 'topics', 1), (2, 1, 'flags', 1), (3, 2, 'topics', 2)`,
  ),
)

t.test(
  'the preview tells of links, cleared keys and orphans, as far as the caller sees them',
  async (t) => {
    const brief = ({ forceDeleteEffects }: any) =>
      forceDeleteEffects.map(
        ({ code, type, field = '', count }) => `${code} ${type}.${field} ${count}`,
      )
    const meta: any = (await api.action('topics', 1, 'preview-delete')).document.meta
    const orphans = ['orphans-left bookmarks.topic 2', 'orphans-left bookmarks.subject 1']
    t.strictSame(meta.forceDeleteCounts, { topics: 1, answers: 1 })
    t.strictSame(brief(meta), [
      'links-removed topic_flags. 1',
      'keys-cleared answers.quotes 1',
      ...orphans,
    ])
    t.match(
      meta.forceDeleteEffects[2].detail,
      /add a foreign key on bookmarks \(topic_id\), or name/,
    )
    t.strictSame(brief(await service.previewDelete('topics', 1)), [
      'links-removed topic_flags. 2',
      'keys-cleared answers.quotes 2',
      ...orphans,
    ])
    t.strictSame(await service.previewDelete('topics', 3), {
      counts: { topics: 1 },
      forceDeleteCounts: { topics: 1 },
    })

    await service.forceDelete('topics', 1)
    t.strictSame(
      await query(
        orm,
        `select (select count(*)::int from topic_flags) as links, (select count(quotes_id)::int from answers) as quotes`,
      ),
      [{ links: 1, quotes: 0 }],
    )
  },
)

t.test(
  'rows that a repair hides get the whole retention of each trashed row above them',
  async (t) => {
    await query(
      orm,
      `update topics set deleted_at = '2020-01-01Z' where id in (1, 3); update guests set deleted_at = '2020-02-01Z'`,
    )
    const postponed = [
      { type: 'guests', id: '1', trashedAt: '2020-02-01T00:00:00.000Z', purgeOn: dayIn(10) },
      { type: 'topics', id: '1', trashedAt: '2020-01-01T00:00:00.000Z', purgeOn: dayIn(30) },
    ]
    for (const dryRun of [true, false]) {
      const result = await service.repair({ dryRun })
      t.strictSame(result.hidden, { answers: 1 })
      t.strictSame(
        result.postponed!.toSorted((a, b) => a.type.localeCompare(b.type)),
        postponed,
      )
    }
    t.strictSame(
      await query(orm, `select reason from audit_events where subject_type = 'topics'`),
      [
        {
          reason:
            'Repair: in the trash since 2020-01-01T00:00:00.000Z, and its retention starts again',
        },
      ],
    )
    t.strictSame(
      await service.purge(),
      { counts: { topics: 1 }, blocked: [] },
      'the empty topic keeps its day',
    )
    await letDaysPass(9)
    await service.purge()
    t.strictSame(await answers(), [1, 2, 3])
    await letDaysPass(22)
    await service.purge()
    t.strictSame(await answers(), [2, 3])
  },
)

t.test(
  'start-up and check() name a relationship along which an erasure leaves orphans',
  async (t) => {
    const messages = (findings: any[]) =>
      findings
        .filter(({ code }) => code === 'reference-unguarded')
        .map(({ msg, message }) => msg ?? message)
    const fault =
      'refers to topics without a foreign key, cascade or restriction, so erasing a row of topics leaves orphans. To prevent that,'
    const declare = 'name the relationship in its softDelete.cascade or softDelete.restrict.'
    const expected = [
      `bookmarks.topic_id ${fault} add a foreign key on bookmarks (topic_id), or ${declare}`,
      `bookmarks.subject_id ${fault} ${declare}`,
    ]
    t.strictSame(messages(logs), expected)
    t.strictSame(messages((await service.check()).warnings), expected)

    await query(orm, 'alter table bookmarks add foreign key (topic_id) references topics')
    t.strictSame(messages((await service.check()).warnings), expected.slice(1))
  },
)

t.test('the preview tells of links whose rows have a further column', async (t) => {
  await query(orm, `alter table topic_flags add tenant text default 'a'`)
  t.teardown(() => query(orm, 'alter table topic_flags drop tenant'))
  // This reads the catalog again.
  await service.check()
  const meta: any = (await api.action('topics', 1, 'preview-delete')).document.meta
  t.hasStrict(meta.forceDeleteEffects[0], { code: 'links-removed', type: 'topic_flags', count: 1 })
})
