import { bannable, defineResource, softDeletable } from 'fastify-jsonapi-softdelete'
import t, { type Test } from 'tap'
import { serve } from '../support/api.js'
import { createOrm } from '../support/database.js'
import { entity, open, text, toMany, toOne } from './support.js'

/** Each case has entities of its own, since the cascades of an ORM outlive their registration. */
function family(name: string, options = {}) {
  const Parent = entity(name, { items: toMany(() => Child, 'owner') })
  const Child = entity(`${name}Item`, { owner: toOne(() => Parent) })
  softDeletable(Child, { parents: ['owner'], ...options })
  return [Parent, Child] as const
}
const [Shelf, ShelfItem] = family('Shelf', { indexes: false })
const [Crate, CrateItem] = family('Crate')
const [Vault, VaultItem] = family('Vault')
const [Clerk, ClerkItem] = family('Clerk')

const Van = entity('Van', { loads: toMany(() => Trip, 'from') })
const Trip = entity('Trip', { from: toOne(() => Van), to: toOne(() => Van) })
softDeletable(Trip, { parents: ['from', 'to'] })

const Aisle = entity('Aisle', {})
const Label = entity('Label', { subjectType: text, subjectId: text })
softDeletable(Label, { parents: ['subjectId'] })

const Depot = entity('Depot', { pallets: toMany(() => Pallet, 'depot') })
const Bay = entity('Bay', {
  depot: toOne(() => Depot, { primary: true, nullable: false }),
  pallets: toMany(() => Pallet, 'bay'),
})
const Pallet = entity('Pallet', {
  depot: toOne(() => Depot),
  bay: toOne(() => Bay, { fieldNames: ['bay_id', 'depot_id'], ownColumns: ['bay_id'] }),
})
softDeletable(Pallet, { parents: ['depot', 'bay'] })

const parents = [Shelf, Crate, Vault, Van, Aisle, Depot, Bay]
for (const each of parents) softDeletable(each)
bannable(Clerk)
const children = [ShelfItem, CrateItem, VaultItem, ClerkItem, Trip, Label, Pallet]
const orm = await createOrm(t, [...parents, Clerk, ...children])

const clerks = defineResource({ type: 'clerks', entity: Clerk, policy: { read: true, ban: true } })

/** The warnings' messages by their subjects. */
async function warnings(t: Test, resources, options = {}) {
  const { logs } = await serve(t, orm, { resources, ...options })
  const found = logs.filter(({ code }) => code === 'parent-without-cascade')
  return Object.fromEntries(found.map(({ finding, msg }) => [finding.split(':')[1], msg]))
}

t.test('start-up names the place and the remedy, until the host accepts it', async (t) => {
  t.strictSame(await warnings(t, [open(Shelf)]), {
    'ShelfItem.owner': `softDeletable(ShelfItem) has 'owner' in its parents, but no cascade follows that relation, so these rows stay live when their Shelf is trashed. Add 'items' to softDelete.cascade of the resource "shelfs". If they are meant to stay, take 'owner' out of parents, or accept this warning.`,
  })
  const acceptedFindings = ['parent-without-cascade:ShelfItem.owner']
  t.strictSame(await warnings(t, [open(Shelf)], { acceptedFindings }), {})
})

t.test('a cascade or a restriction settles it, for every registration', async (t) => {
  t.strictSame(await warnings(t, [open(Crate, { softDelete: { cascade: ['items'] } })]), {})
  t.strictSame(await warnings(t, [open(Crate)]), {})
  t.strictSame(await warnings(t, [open(Vault, { softDelete: { restrict: ['items'] } })]), {})
})

t.test('a parent that this API cannot hide is passed over', async (t) => {
  t.strictSame(await warnings(t, [open(ShelfItem), clerks, open(ClerkItem)]), {})
})

t.test('users who have no trash are sent to banCascade', async (t) => {
  const auth = { users: 'clerks', authenticate: () => null }
  const found = await warnings(t, [clerks], { auth })
  t.match(found['ClerkItem.owner'], /Clerk is banned\. Add 'items' to auth\.banCascade\./)
  t.strictSame(await warnings(t, [clerks], { auth: { ...auth, banCascade: ['items'] } }), {})
})

t.test('each relation to the same parent needs its own cascade', async (t) => {
  const found = await warnings(t, [open(Van, { softDelete: { cascade: ['loads'] } })])
  t.strictSame(Object.keys(found), ['Trip.to'])
  t.match(found['Trip.to'], /Give Van the other side of that relation, and add its name to/)
})

t.test('a cascade over a shared column does not cover the wider key', async (t) => {
  const depots = open(Depot, { softDelete: { cascade: ['pallets'] } })
  t.strictSame(Object.keys(await warnings(t, [depots, open(Bay)])), ['Pallet.bay'])
  const bays = open(Bay, { softDelete: { cascade: ['pallets'] } })
  t.strictSame(await warnings(t, [depots, bays]), {})
})

t.test('the id of a polymorphic relationship counts as a relation', async (t) => {
  const subject = { type: ['aisles'], property: 'subjectId', typeProperty: 'subjectType' }
  const labels = open(Label, { relationships: { subject } })
  t.strictSame(Object.keys(await warnings(t, [open(Aisle), labels])), ['Label.subjectId'])
  const aisles = open(Aisle, {
    relationships: { labels: { type: 'labels', inverse: 'subject' } },
    softDelete: { cascade: ['labels'] },
  })
  t.strictSame(await warnings(t, [aisles, labels]), {})
})
