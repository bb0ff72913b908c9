// A planner's tables on the Citus cluster at CITUS_URL, in the three ways in which tenants can be spread over it.
import { randomBytes } from 'node:crypto'
import { EntitySchema, Utils } from '@mikro-orm/core'
import { MikroORM } from '@mikro-orm/postgresql'
import { defineAuditEntity, defineResource, softDeletable } from 'fastify-jsonapi-softdelete'
import { serve } from '../support/api.js'
import { type HasTeardown, runSql } from '../support/database.js'

export const CITUS_URL = process.env.CITUS_URL ?? ''
export const TENANTS = ['ash', 'birch']

export interface Layout {
  /** A schema for each tenant, or shared tables that are distributed by a column. */
  tenants: 'schemas' | 'rows'
  /** Whether the entities' keys have the tenant in them, as those of distributed tables must. */
  compositeKeys?: boolean
  /** Where the log's table is. Default: with the tenant's other rows. */
  log?: 'local' | 'reference'
  /** Has Citus fail any statement that it would split, and put together on the coordinator. */
  neverSplits?: boolean
  /** Leaves out the ORM filter that names the tenant. */
  unfiltered?: boolean
  /** Changes the tables once they are distributed. The search path is their schema. */
  afterwards?: string
}

/** A link row must name its tenant to be distributed, which it does through its project's key. */
export const hasLabels = ({ tenants, compositeKeys }: Layout) => tenants === 'rows' && compositeKeys

function entitiesFor(layout: Layout, sharedSchema: string) {
  const { tenants, compositeKeys = false, log, unfiltered } = layout
  const shared = (name: string, properties: object) =>
    new EntitySchema<any>({
      name,
      schema: tenants === 'schemas' ? '*' : undefined,
      properties: {
        tenant: {
          type: 'text',
          primary: compositeKeys,
          onCreate: (_row, em) => em.getFilterParams('tenant').id,
        },
        id: { type: 'integer', primary: true, autoincrement: true },
        title: { type: 'text' },
        ...properties,
      },
      filters:
        tenants === 'rows' && !unfiltered
          ? { tenant: { name: 'tenant', default: true, cond: ({ id }) => ({ tenant: id }) } }
          : {},
    } as any)
  const toOne = (entity: () => unknown, column: string, nullable = false) => ({
    kind: 'm:1',
    entity,
    nullable,
    ...(compositeKeys
      ? { joinColumns: ['tenant', column], ownColumns: [column] }
      : { joinColumn: column }),
  })
  const Label = new EntitySchema<any>({
    name: 'Label',
    schema: sharedSchema,
    properties: { id: { type: 'integer', primary: true }, title: { type: 'text' } },
  })
  const labels = {
    kind: 'm:n',
    entity: () => Label,
    pivotTable: 'project_labels',
    joinColumns: compositeKeys ? ['tenant', 'project_id'] : ['project_id'],
  }
  const Project = shared('Project', {
    ...(hasLabels(layout) && { labels }),
    tasks: { kind: '1:m', entity: () => Task, mappedBy: 'project' },
  })
  const Task = shared('Task', {
    project: toOne(() => Project, 'project_id'),
    parent: toOne(() => Task, 'parent_id', true),
    subtasks: { kind: '1:m', entity: () => Task, mappedBy: 'parent' },
    notes: { kind: '1:m', entity: () => Note, mappedBy: 'task' },
  })
  const Note = shared('Note', { task: toOne(() => Task, 'task_id') })
  softDeletable(Project)
  softDeletable(Label)
  softDeletable(Task, { parents: ['project', 'parent'] })
  const Log = defineAuditEntity({
    changes: true,
    undo: true,
    schema: tenants === 'schemas' && !log ? '*' : sharedSchema,
    tenant: (em) => em.getFilterParams<any>('tenant')?.id,
  })
  return { Project, Task, Note, Label, Log }
}

function tablesFor({ tenants }: Layout): string {
  const key = (column: string) => (tenants === 'rows' ? `(tenant, ${column})` : `(${column})`)
  const common = `tenant text not null, id serial, title text not null, primary key ${key('id')}`
  return `
    create table project (${common}, deleted_at timestamptz);
    create table task (${common}, deleted_at timestamptz, deleted_by_cascade boolean not null default false,
      project_id int not null, parent_id int, foreign key ${key('project_id')} references project,
      foreign key ${key('parent_id')} references task);
    create table note (${common}, task_id int not null, foreign key ${key('task_id')} references task);
    create index on task ${key('project_id')};
    create index on task ${key('parent_id')};
    create index on note ${key('task_id')};
    create unique index on task ${key('title')} where deleted_at is null;`
}

const LOG_TABLE = `create table audit_events (id bigserial, action text not null, subject_type text not null,
  subject_id text not null, actor_id text, reason text, counts jsonb not null, created_at timestamptz not null,
  changes jsonb, change_id uuid, undoes uuid, undo_notes jsonb, tenant text);`

async function createSchema(t: HasTeardown, name: string, statements: string): Promise<void> {
  t.teardown(() => runSql(CITUS_URL, `drop schema if exists ${name} cascade`))
  await runSql(
    CITUS_URL,
    `create schema ${name}; set search_path = ${name}; set citus.shard_count = 2;
    set citus.multi_shard_modify_mode = 'sequential'; ${statements}`,
  )
}

const LABEL_TABLE = `create table label (id serial primary key, title text not null, deleted_at timestamptz);
  insert into label (title) values ('Urgent');
  select create_reference_table('label');`

const LINK_TABLE = `create table project_labels (tenant text, project_id int, label_id int, primary key (tenant, project_id, label_id));
  select create_distributed_table('project_labels', 'tenant');
  alter table project_labels add foreign key (label_id) references label;
  alter table project_labels add foreign key (tenant, project_id) references project on delete cascade;`

async function createTables(t: HasTeardown, layout: Layout, name: string): Promise<void> {
  const { tenants, log, afterwards = '' } = layout
  const distribute = (table: string) => `select create_distributed_table('${table}', 'tenant');`
  const common = [LABEL_TABLE]
  if (log) common.push(LOG_TABLE)
  if (log === 'reference') common.push(`select create_reference_table('audit_events');`)
  if (tenants === 'rows') {
    common.push(tablesFor(layout), ...['project', 'task', 'note'].map(distribute))
    if (!log) common.push(LOG_TABLE, distribute('audit_events'))
    if (hasLabels(layout)) common.push(LINK_TABLE)
  }
  await createSchema(t, name, common.join('') + afterwards)
  if (tenants === 'rows') return
  for (const schema of TENANTS.map((tenant) => `${name}_${tenant}`))
    await createSchema(
      t,
      schema,
      `${tablesFor(layout)} ${log ? '' : LOG_TABLE} select citus_schema_distribute('${schema}');`,
    )
}

const policy = {
  read: true,
  create: true,
  update: true,
  trash: true,
  restore: true,
  viewTrash: true,
  forceDelete: true,
}

const asDriverOptions = (connection: object) =>
  Utils.getORMVersion().startsWith('6.') ? { connection } : connection

export async function createPlanner(t: HasTeardown, layout: Layout) {
  const name = `test_${randomBytes(6).toString('hex')}`
  await createTables(t, layout, name)
  const entities = entitiesFor(layout, name)
  const { Project, Task, Note, Label, Log } = entities
  const orm = await MikroORM.init({
    entities: Object.values(entities),
    clientUrl: CITUS_URL,
    driverOptions: layout.neverSplits
      ? asDriverOptions({ options: '-c citus.max_intermediate_result_size=0' })
      : {},
    schema: layout.tenants === 'rows' ? name : undefined,
  })
  t.teardown(() => orm.close(true))

  const schemaOf = (tenant: string) => (layout.tenants === 'rows' ? name : `${name}_${tenant}`)
  function emFor(tenant: string) {
    const em = orm.em.fork({ schema: schemaOf(tenant) })
    em.setFilterParams('tenant', { id: tenant })
    return em
  }
  const attributes = { title: { writable: true, sortable: true, filterable: true } }
  const link = (type: string) => ({ type, includable: true, writable: true })
  const resourcesWith = (taskHooks: object, labelPolicy: object) => [
    defineResource<any, any, any>({
      type: 'labels',
      entity: Label,
      attributes,
      softDelete: true,
      policy: { ...policy, forceDelete: false, ...labelPolicy },
    }),
    defineResource<any, any, any>({
      type: 'projects',
      entity: Project,
      attributes,
      relationships: {
        tasks: { type: 'tasks', includable: true },
        ...(hasLabels(layout) && { labels: link('labels') }),
      },
      softDelete: { cascade: ['tasks'], retentionDays: 0 },
      history: true,
      policy,
    }),
    defineResource<any, any, any>({
      type: 'tasks',
      entity: Task,
      attributes,
      relationships: {
        project: link('projects'),
        parent: link('tasks'),
        subtasks: { type: 'tasks' },
        notes: { type: 'notes', includable: true },
      },
      softDelete: { cascade: ['subtasks', 'notes'], retentionDays: 0 },
      history: true,
      hooks: taskHooks,
      policy,
    }),
    defineResource<any, any, any>({
      type: 'notes',
      entity: Note,
      attributes,
      relationships: { task: link('tasks') },
      policy: { read: true, create: true },
    }),
  ]
  const start = ({ taskHooks = {}, labelPolicy = {}, ...options }: Record<string, any> = {}) =>
    serve(t, orm, {
      resources: resourcesWith(taskHooks, labelPolicy),
      audit: Log,
      em: ({ headers }) => emFor(String(headers.tenant)),
      ...options,
    })
  return { ...entities, orm, emFor, schemaOf, start }
}
