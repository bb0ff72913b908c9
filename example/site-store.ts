import { open, readFile, rename } from 'node:fs/promises'
import { isDeepStrictEqual } from 'node:util'
import type { EntityManager } from '@mikro-orm/postgresql'
import { queryInMemory, type Store } from 'fastify-jsonapi-softdelete'

export interface Site {
  id: string
  domain: string
  name: string
  owner: string
  tags: string[]
}

async function readSites(file: string): Promise<Site[]> {
  try {
    return JSON.parse(await readFile(file, 'utf8')) as Site[]
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'ENOENT') return []
    throw error
  }
}

/** A rename is atomic, so neither a reader nor a crash meets half a file. */
async function writeSites(file: string, sites: readonly Site[]): Promise<void> {
  const draft = await open(`${file}.${process.pid}`, 'w')
  try {
    await draft.writeFile(JSON.stringify(sites, null, 2))
    await draft.sync()
  } finally {
    await draft.close()
  }
  await rename(`${file}.${process.pid}`, file)
}

function freeSlug(domain: string, sites: readonly Site[]): string {
  const stem = domain
    .toLowerCase()
    .replace(/[^a-z0-9]+/g, '-')
    .slice(0, 70)
  let slug = stem
  for (let number = 2; sites.some(({ id }) => id === slug); number++) slug = `${stem}-${number}`
  return slug
}

async function change(
  file: string,
  em: EntityManager,
  edit: (sites: Site[]) => Site[],
): Promise<void> {
  // Writes run in a transaction, so its lock orders the writers of every process that shares the file.
  await em.execute("select pg_advisory_xact_lock(hashtext('sites file'))")
  const sites = await readSites(file)
  const edited = edit(sites)
  if (!isDeepStrictEqual(edited, sites)) await writeSites(file, edited)
}

/** Keeps sites in a JSON file. */
export function siteStore(file: string): Store<Site> {
  const update: Store<Site>['update'] = ({ id }, values, { em }) =>
    change(file, em, (sites) =>
      sites.map((site) => (site.id === id ? { ...site, ...values } : site)),
    )
  return {
    find: async (ids) => (await readSites(file)).filter(({ id }) => ids.includes(id)),
    list: async (query) => queryInMemory(await readSites(file), query),
    async create(values, { em }) {
      const site = { tags: [], ...values } as Site
      await change(file, em, (sites) => [
        ...sites,
        Object.assign(site, { id: values.id ?? freeSlug(site.domain, sites) }),
      ])
      return site
    },
    update,
    relate: update,
    delete: ({ id }, { em }) => change(file, em, (sites) => sites.filter((site) => site.id !== id)),
  }
}
