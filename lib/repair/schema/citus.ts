// What Citus cannot do with the tables where they are. One statement can join, lock and change only rows that lie on one node.
import type { Api } from '../../access/call.js'
import type { Catalog } from '../../database/catalog/catalog.js'
import { type CitusTable, citusTableOf, citusTables } from '../../database/citus/tables.js'
import { Database } from '../../database/database.js'
import { TRASH_FILTER } from '../../definition/soft-deletable.js'
import { planFrom } from '../../erase/decision/plan.js'
import { cascadeGraph } from '../../model/cascade-graph.js'
import { grantedWrites } from '../../model/granted-writes.js'
import { hasTable, type TableResource } from '../../model/model.js'
import type { Table } from '../../model/table.js'
import { activeFilters } from '../../orm/versions.js'
import type { Finding } from './finding.js'

interface Placed {
  name: string
  /** Undefined for a table on the coordinator. */
  citus: CitusTable | undefined
}

const COLOCATE =
  'Distribute both by the tenant and colocate them, or put them into one distributed schema.'

function placed(db: Database, { meta }: Table): Placed {
  return { name: meta.tableName, citus: citusTableOf(db.em, meta) }
}

function described({ name, citus }: Placed): string {
  if (!citus) return `${name} (on the coordinator)`
  if (citus.kind === 'reference') return `${name} (a reference table)`
  return citus.kind === 'distributed'
    ? `${name} (distributed by ${citus.column}, colocation group ${citus.group})`
    : `${name} (in the distributed schema ${citus.schema})`
}

const isReference = ({ citus }: Placed): boolean => citus?.kind === 'reference'
const areTogether = (one: Placed, other: Placed): boolean => one.citus?.group === other.citus?.group
const canJoin = (one: Placed, other: Placed): boolean =>
  areTogether(one, other) || isReference(one) || isReference(other)

function refusal(subject: string, message: string): Finding {
  return { code: 'citus-cannot', subject, message: `Citus cannot ${message}`, fatal: true }
}

function cascadeFindings(db: Database, used: ReadonlySet<Table>): Finding[] {
  const { edges, restrictions } = cascadeGraph(db.em)
  return [...edges, ...restrictions]
    .filter(({ parent, child }) => used.has(parent) || used.has(child))
    .flatMap((edge) => {
      const [parent, child] = [placed(db, edge.parent), placed(db, edge.child)]
      if (areTogether(parent, child) && !isReference(parent)) return []
      return refusal(
        `${child.name}.${edge.column.name}`,
        `run a ${edge.restricts ? 'restriction' : 'cascade'} from ${described(parent)} to ${described(child)}, which has to lock and change their rows on one node. ${COLOCATE}`,
      )
    })
}

function relationshipFindings(db: Database, resource: TableResource): Finding[] {
  const own = placed(db, resource.table)
  return [...resource.relationships.values()].flatMap(({ name, branches }) =>
    branches.flatMap(({ link, target }) => {
      if (link.kind === 'computed' || !target.table) return []
      const joined = link.kind === 'pivot' ? [link.pivotTable, target.table] : [target.table]
      const apart = joined.map((table) => placed(db, table)).find((each) => !canJoin(own, each))
      if (!apart) return []
      return refusal(
        `${resource.type}.${name}`,
        `join ${described(own)} with ${described(apart)} for the relationship ${resource.type}.${name}. Colocate them, or make one a reference table.`,
      )
    }),
  )
}

function erasureFindings(db: Database, catalog: Catalog, resource: TableResource): Finding[] {
  const erases =
    resource.softDelete?.retentionDays !== undefined ||
    grantedWrites(resource).some(({ statement }) => statement === 'delete')
  if (!erases) return []
  return planFrom(db, catalog, [resource.table]).references.flatMap((reference) => {
    const [parent, child] = [reference.parent, reference.child].map(({ place, citus }): Placed => ({
      name: place.table,
      citus,
    })) as [Placed, Placed]
    if (reference.edge || areTogether(parent, child)) return []
    return refusal(
      `${resource.type}.${child.name}`,
      `erase ${resource.type} and look after the rows of ${described(child)} that refer to ${described(parent)}, since those lie on other nodes. Leave out the policy that erases them, and retentionDays. Or: ${COLOCATE}`,
    )
  })
}

/** The options that read or change the log in one statement with a table's rows. */
function logFindings(db: Database, { audit, options }: Api, resource: TableResource): Finding[] {
  if (!audit || !resource.softDelete) return []
  const [log, own] = [placed(db, audit), placed(db, resource.table)]
  if (areTogether(log, own)) return []
  const needsLogNearby = {
    'auditLog.retentionDays': options.auditLog?.retentionDays !== undefined,
    bin: Boolean(options.bin) && !canJoin(log, own),
    "softDelete.onExpiry: 'anonymize'":
      resource.softDelete.onExpiry === 'anonymize' && !canJoin(log, own),
  }
  return Object.entries(needsLogNearby)
    .filter(([, isOn]) => isOn)
    .map(([option]) =>
      refusal(
        `${log.name}.${own.name}`,
        `serve the option ${option}, which needs the log ${described(log)} beside ${described(own)}. ${COLOCATE}`,
      ),
    )
}

/** One that `em.addFilter()` added shows only when it is asked, and then throws for want of its parameter. */
async function hasFilter({ em }: Database, { meta }: Table): Promise<boolean> {
  const declared = Object.entries({ ...em.config.get('filters'), ...meta.filters })
  if (declared.some(([name, filter]) => name !== TRASH_FILTER && filter.default)) return true
  return activeFilters(em, meta, TRASH_FILTER).then(
    ({ length }) => length > 0,
    () => true,
  )
}

/** The tenant is read from the ORM's filters. Where the `em` option or the request hook may yet add one, this only warns. */
async function tenantFindings(
  db: Database,
  { options }: Api,
  resources: readonly TableResource[],
): Promise<Finding[]> {
  const filtered: Placed[] = []
  for (const { table } of resources)
    if (await hasFilter(db, table)) filtered.push(placed(db, table))
  const fatal = !options.em && !options.hooks?.request
  return resources.flatMap((resource) => {
    const own = placed(db, resource.table)
    const needsTenant = cascadeGraph(db.em).touches(resource.table.base)
    if (own.citus?.kind !== 'distributed' || !needsTenant) return []
    if (filtered.some((other) => areTogether(own, other))) return []
    const finding = refusal(
      own.name,
      `run a cascade over ${described(own)} without knowing its tenant. Give the entity a default ORM filter on ${own.citus.column}, and set its parameter in the em option.`,
    )
    return { ...finding, fatal }
  })
}

/** The host's `em` option chooses a tenant's schema later, so one of those stands for all. */
function inTenantSchema(db: Database, api: Api, resources: readonly TableResource[]): Database {
  const names = new Set(resources.map(({ table }) => table.meta.tableName))
  const sample = citusTables(db.em).find(({ kind, table }) => kind === 'single' && names.has(table))
  if (!sample || db.em.schema !== undefined || !api.options.em) return db
  return new Database(db.em.fork({ schema: sample.schema, disableContextResolution: true }), api)
}

export async function citusFindings(
  own: Database,
  catalog: Catalog,
  api: Api,
  used: ReadonlySet<Table>,
): Promise<Finding[]> {
  if (citusTables(own.em).length === 0) return []
  const resources = [...api.registry.resources.values()].filter(hasTable)
  const db = inTenantSchema(own, api, resources)
  const findings = [
    ...cascadeFindings(db, used),
    ...(await tenantFindings(db, api, resources)),
    ...resources.flatMap((resource) => [
      ...relationshipFindings(db, resource),
      ...erasureFindings(db, catalog, resource),
      ...logFindings(db, api, resource),
    ]),
  ]
  return [...new Map(findings.map((finding) => [finding.message, finding])).values()]
}
