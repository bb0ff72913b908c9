// `npm run lint:imports`: the direction of imports in lib/. An import of a type counts as any other.

/** The core's folders. Each imports only from those before it. */
const CORE = [
  'protocol',
  'orm',
  'definition',
  'model',
  'sql',
  'database',
  'access',
  'transactions',
  'read',
  'cascade',
  'log',
  'moderation',
  'erase',
  'privacy',
  'purge',
  'trash',
  'flush',
  'repair',
  'write',
  'endpoints',
  'http',
]
/** Entry points of their own. They may import the core, which never imports them. */
const OPTIONAL = ['openapi', 'console', 'client', 'testing', 'cli']

const inside = (folders) => `^lib/(${folders.join('|')})/`

export default {
  forbidden: [
    { name: 'no-cycle', severity: 'error', from: {}, to: { circular: true } },
    ...CORE.map((folder, index) => ({
      name: `${folder}-imports-only-earlier-folders`,
      severity: 'error',
      from: { path: inside([folder]) },
      to: { path: '^lib/', pathNot: inside(CORE.slice(0, index + 1)) },
    })),
    {
      name: 'core-imports-no-optional-entry-point',
      severity: 'error',
      from: { path: '^lib/[^/]+$' },
      to: { path: inside(OPTIONAL) },
    },
    {
      name: 'new-folder-needs-a-place-in-the-order',
      severity: 'error',
      from: { path: '^lib/[^/]+/', pathNot: inside([...CORE, ...OPTIONAL]) },
      to: {},
    },
    {
      name: 'protocol-knows-neither-fastify-nor-the-orm',
      severity: 'error',
      from: { path: inside(['protocol']) },
      to: { path: 'node_modules/(fastify|@fastify|@mikro-orm)/' },
    },
    // An import that is not resolved would escape every rule above.
    {
      name: 'unresolved',
      severity: 'error',
      from: {},
      to: { path: '^[.]', couldNotResolve: true },
    },
  ],
  options: { tsPreCompilationDeps: true, doNotFollow: 'node_modules' },
}
