// A project tracker. Members may restore only what they trashed themselves, and leads anything.
import {
  bannable,
  defineAuditEntity,
  defineResource,
  softDeletable,
  uniqueAmongLive,
} from 'fastify-jsonapi-softdelete'
import { checkedClient, serve, type ServeOptions } from '../support/api.js'
import { createOrm, type HasTeardown } from '../support/database.js'
import { entity, hiddenIn, query, text, toMany, toOne, writable } from '../trash/support.js'

const Member = entity('Member', {
  name: text,
  pin: text,
  card: { ...text, serializer: (card) => card && `****${card.slice(-2)}` },
  issues: toMany(() => Issue, 'owner'),
})
softDeletable(Member)
bannable(Member, { expiresAt: 'banExpiresAt' })

const Project = entity('Project', {
  name: text,
  secret: { type: 'boolean', default: false },
  issues: toMany(() => Issue, 'project'),
})
softDeletable(Project)

export const Issue = entity('Issue', {
  key: text,
  title: text,
  state: text,
  edits: { type: 'integer', default: 0 },
  project: toOne(() => Project),
  owner: toOne(() => Member),
  labels: { kind: 'm:n', entity: () => Label, owner: true, inversedBy: 'issues' },
  notes: toMany(() => Note, 'issue'),
})
softDeletable(Issue, { parents: ['project', 'owner'] })
uniqueAmongLive(Issue, ['key'])

export const Note = entity('Note', { body: text, issue: toOne(() => Issue) })
softDeletable(Note, { parents: ['issue'], boolean: true })

const Label = entity('Label', {
  name: text,
  issues: { kind: 'm:n', entity: () => Issue, mappedBy: 'labels' },
})

const isLead = ({ user }) => user?.id === 'lead' || user?.id === 'boss'
const isMember = ({ user }) => user !== null && user.id !== 'visitor'
const policy = {
  read: true,
  create: isMember,
  update: isMember,
  trash: isMember,
  viewTrash: ({ user }) => user !== null,
  restore: (context) => isLead(context) || [null, context.user?.id].includes(context.trashedBy),
  forceDelete: isLead,
  purge: isLead,
}
const editable = { ...writable, filterable: true }
const Entry = defineAuditEntity({ changes: true, undo: true })

function defineResources(issueHooks: object) {
  const resource = (type: string, entity: object, definition: object) =>
    defineResource({ type, entity, policy, history: true, ...definition } as any)
  return [
    resource('members', Member, {
      attributes: { name: editable, pin: { ...writable, visible: false }, card: writable },
      relationships: { issues: { type: 'issues' } },
      softDelete: { cascade: ['issues'] },
      anonymize: { name: 'Former member' },
      policy: { ...policy, ban: isLead, anonymize: isLead },
    }),
    resource('projects', Project, {
      attributes: { name: editable },
      relationships: { issues: { type: 'issues', ...writable } },
      scope: (context) => isLead(context) || { secret: false },
      softDelete: { cascade: ['issues'], retentionDays: 10 },
    }),
    resource('issues', Issue, {
      attributes: { key: editable, title: editable, state: {}, edits: {} },
      relationships: {
        project: { type: 'projects', ...editable },
        owner: { type: 'members', ...editable },
        labels: { type: 'labels', ...writable },
        notes: { type: 'notes', ...writable },
      },
      softDelete: { cascade: ['notes'], retentionDays: 30 },
      actions: {
        close: {
          on: 'resource',
          policy: true,
          handler: ({ entity }) => void (entity.state = 'closed'),
        },
        shelve: {
          on: 'resource',
          policy: true,
          async handler({ em, entity, request }) {
            em.remove(await em.findOneOrFail(Note, 3))
            await em.flush()
            await request.server.jsonapi.service({ em, actor: 'ann' }).trash('issues', entity.id)
          },
        },
      },
      hooks: { beforeUpdate: ({ entity }) => void entity.edits++, ...issueHooks },
    }),
    resource('notes', Note, {
      attributes: { body: editable },
      relationships: { issue: { type: 'issues', ...editable, includable: true } },
      history: false,
    }),
    resource('labels', Label, {
      attributes: { name: editable },
      relationships: { issues: { type: 'issues' } },
      policy: { read: true, create: isMember, update: isLead },
    }),
  ]
}

const TABLES = ['members', 'projects', 'issues', 'notes', 'labels', 'issues_labels']
const SEED = `
  delete from audit_events; ${TABLES.toReversed()
    .map((table) => `delete from ${table};`)
    .join(' ')}
  insert into members (id, name, card) values (1, 'Mia', '4711'), (2, 'Max', null);
  insert into projects (id, name, secret) values (1, 'Site', false), (2, 'App', false), (3, 'Merger', true);
  insert into issues (id, key, title, project_id, owner_id) values
    (1, 'A', 'One', 1, 1), (2, 'B', 'Two', 1, 2), (3, 'C', 'Three', 2, 2);
  insert into notes (id, body, issue_id) values (1, 'First', 1), (2, 'Second', 1), (3, 'Third', 3);
  insert into labels (id, name) values (1, 'bug'), (2, 'idea'), (3, 'later');
  insert into issues_labels values (1, 1);
  ${TABLES.slice(0, -1)
    .map((table) => `select setval('${table}_id_seq', 9);`)
    .join(' ')}`

export async function startTracker(
  t: HasTeardown,
  { issueHooks = {}, ...options }: Partial<ServeOptions> & { issueHooks?: object } = {},
) {
  const orm = await createOrm(t, [Member, Project, Issue, Note, Label, Entry])
  const { app, api: guest } = await serve(t, orm, {
    resources: defineResources(issueHooks),
    audit: Entry,
    auditLog: { clearOnErasure: true },
    atomic: true,
    auth: { authenticate: ({ headers: { actor } }) => (actor ? { id: actor } : null) as never },
    ...options,
  })
  const as = (actor: string) => checkedClient(app, { authenticate: () => ({ actor }) }).as({})
  return {
    orm,
    app,
    guest,
    ann: as('ann'),
    bob: as('bob'),
    lead: as('lead'),
    boss: as('boss'),
    visitor: as('visitor'),
    reset: () => query(orm, SEED),
    sql: (text: string) => query(orm, text),
    hidden: (table: string) => hiddenIn(orm, table),
    /** Every row apart from the log, the count of edits and the stamp that ends tokens. */
    async tables() {
      const selects = TABLES.map(
        (table) =>
          `select '${table}' as name, to_jsonb(t) - 'edits' - 'tokens_revoked_at' as row from ${table} t`,
      )
      return query(orm, `${selects.join(' union all ')} order by 1, 2`)
    },
  }
}

export const refs = (type: string, ...ids: number[]) => ids.map((id) => ({ type, id: String(id) }))
