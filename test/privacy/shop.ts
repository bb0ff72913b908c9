// A small shop: customers place orders, which have stickers and remarks.
import { EntitySchema } from '@mikro-orm/core'
import type { MikroORM } from '@mikro-orm/postgresql'
import {
  bannable,
  defineAuditEntity,
  defineResource,
  defineStoreResource,
  softDeletable,
} from 'fastify-jsonapi-softdelete'
import { serve } from '../support/api.js'
import { createOrm, type HasTeardown } from '../support/database.js'

const id = { type: 'integer', primary: true } as const
const text = { type: 'text', nullable: true } as const
const many = (entity, mappedBy: string) => ({ kind: '1:m', entity, mappedBy }) as const

const Customer: EntitySchema = new EntitySchema<any>({
  name: 'Customer',
  properties: {
    id,
    name: { type: 'text' },
    phone: text,
    pin: text,
    salary: text,
    diary: { ...text, lazy: true },
    card: { ...text, serializer: (card) => card && `****${card.slice(-2)}` },
    staff: { type: 'boolean', default: false },
    touchedAt: { type: 'datetime', nullable: true, onUpdate: () => new Date() },
    orders: many(() => Order, 'customer'),
    remarks: many(() => Remark, 'customer'),
  },
})
softDeletable(Customer)
bannable(Customer)

const Order: EntitySchema = new EntitySchema<any>({
  name: 'Order',
  tableName: 'orders',
  properties: {
    id,
    note: text,
    sealed: { type: 'boolean', default: false },
    customer: { kind: 'm:1', entity: () => Customer },
    stickers: { kind: 'm:n', entity: () => Sticker, owner: true, inversedBy: 'orders' },
    remarks: many(() => Remark, 'order'),
  },
})
softDeletable(Order, { parents: ['customer'] })

const Remark: EntitySchema = new EntitySchema<any>({
  name: 'Remark',
  properties: {
    id,
    body: text,
    customer: { kind: 'm:1', entity: () => Customer },
    order: { kind: 'm:1', entity: () => Order },
  },
})
softDeletable(Remark, { parents: ['customer', 'order'] })

const Sticker: EntitySchema = new EntitySchema<any>({
  name: 'Sticker',
  properties: {
    id,
    secret: { type: 'boolean', default: false },
    orders: { kind: 'm:n', entity: () => Order, mappedBy: 'stickers' },
  },
})

export const Entry = defineAuditEntity({ changes: true })

export const entries = defineResource({
  type: 'entries',
  entity: Entry,
  attributes: { action: {}, changes: {} },
  readOnly: true,
  policy: { read: true },
})

export const shopOrm = (t: HasTeardown) => createOrm(t, [Customer, Order, Remark, Sticker, Entry])

const ROWS = `
  truncate customer, orders, remark, sticker, audit_events restart identity cascade;
  insert into customer (name, phone, diary, card, staff) values
    ('Ada', '555-1', 'Dear diary', '1234', false), ('Ben', '555-2', null, null, false), ('Sue', null, null, null, true);
  insert into orders (note, customer_id) values ('For Ada', 1), ('For Ben', 2);
  insert into remark (body, customer_id, order_id) values ('Ada on hers', 1, 1), ('Ben on hers', 2, 1), ('Ada on his', 1, 2);
  insert into sticker (secret) values (false), (true)`

const isStaff = ({ user }) => user?.staff === true
const writable = { writable: true }
const open = { read: true, create: true, update: true }
const trashing = { ...open, trash: true, restore: true, viewTrash: isStaff, forceDelete: isStaff }

function resources({ customers = {}, orders = {}, remarks = {} }: Record<string, any>) {
  const define = (base: any, more: any) =>
    defineResource({
      ...base,
      ...more,
      softDelete: { retentionDays: 30, ...base.softDelete, ...more.softDelete },
    })
  const coupons = new Map([['a', { id: 'a', code: 'OLD' }]])
  return [
    define(
      {
        type: 'customers',
        entity: Customer,
        attributes: {
          name: writable,
          card: writable,
          touchedAt: {},
          phone: {
            ...writable,
            visible: (context) => isStaff(context) || ((record) => record.id === context.user?.id),
          },
          salary: { ...writable, get: ({ salary }, context) => (isStaff(context) ? salary : '?') },
          password: { ...writable, visible: false, set: (row, pin) => void (row.pin = pin) },
        },
        relationships: { orders: { type: 'orders', ...writable }, remarks: { type: 'remarks' } },
        softDelete: { cascade: ['orders', 'remarks'] },
        history: true,
        anonymize: { name: ({ id }) => `Customer ${id}`, phone: null, pin: null, diary: null },
        policy: {
          ...trashing,
          ban: isStaff,
          export: true,
          anonymize: (context) => isStaff(context) || context.record.id === context.user?.id,
        },
      },
      customers,
    ),
    define(
      {
        type: 'orders',
        entity: Order,
        attributes: { note: writable, sealed: writable },
        relationships: {
          customer: { type: 'customers', ...writable },
          stickers: { type: 'stickers', ...writable },
          remarks: { type: 'remarks' },
        },
        scope: (context) => isStaff(context) || { sealed: false },
        softDelete: { cascade: ['remarks'] },
        history: true,
        policy: trashing,
      },
      orders,
    ),
    define(
      {
        type: 'remarks',
        entity: Remark,
        attributes: { body: writable },
        relationships: { order: { type: 'orders' } },
        scope: (context) => isStaff(context) || { order: { sealed: false } },
        policy: trashing,
      },
      remarks,
    ),
    defineResource<any, never, 'orders'>({
      type: 'stickers',
      entity: Sticker,
      relationships: { orders: { type: 'orders', ...writable } },
      scope: (context) => isStaff(context) || { secret: false },
      policy: open,
    }),
    defineStoreResource({
      type: 'coupons',
      store: {
        find: async (ids) => ids.flatMap((id) => coupons.get(id) ?? []),
        update: async ({ id }, values) => void Object.assign(coupons.get(id)!, values),
        delete: async ({ id }) => void coupons.delete(id),
      },
      attributes: { code: writable },
      history: true,
      policy: { ...open, delete: true },
    }),
    entries,
  ]
}

export async function openShop(t: HasTeardown, orm: MikroORM, options: Record<string, any> = {}) {
  const sql = (statement: string): Promise<any[]> => orm.em.getConnection().execute(statement)
  await sql(ROWS)
  const { app, api } = await serve(t, orm, {
    resources: [...resources(options), ...(options.more ?? [])],
    auth: { users: 'customers', protected: { staff: true } },
    audit: Entry,
    ...options.plugin,
  })
  const [ada, ben, sue] = [1, 2, 3].map((id) => api.as({ id }))
  return {
    ...{ app, api, ada, ben, sue, sql },
    service: app.jsonapi.service(),
    /** The `changes` of every entry, as this client sees them. */
    changes: async (client = sue) =>
      ((await client.get('/entries?fields[entries]=changes')).document.data as any[]).map(
        ({ attributes }) => attributes.changes,
      ),
    log: async () =>
      (await sql('select * from audit_events order by id')).map((row) =>
        [row.action, row.subject_type, row.subject_id, row.actor_id, row.reason]
          .filter(Boolean)
          .join(' '),
      ),
    /** Lets days pass. */
    async age(days: number) {
      const earlier = (table: string, column: string) =>
        sql(`update ${table} set ${column} = ${column} - interval '${days * 24} hours'`)
      for (const table of ['customer', 'orders', 'remark']) await earlier(table, 'deleted_at')
      await earlier('audit_events', 'created_at')
    },
  }
}
