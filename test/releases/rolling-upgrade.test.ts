// An instance of today's code and one of each earlier release on the same database.
import t from 'tap'
import { GRAPHS } from '../property/trash-model-world.js'
import { current, earlierRelease, startCluster } from '../races/cluster.js'
import {
  moveBesideErase,
  moveBesideTrash,
  restoreBesideTrash,
  runEveryOrder,
} from '../races/every-order.js'
import { RELEASES } from './releases.js'

const OLD = 1

const RACES = {
  'a restore beside a trash': restoreBesideTrash(0, OLD),
  'a trash beside a restore': restoreBesideTrash(OLD, 0),
  'a move beside a trash': moveBesideTrash(OLD),
  'a move beside a force delete': moveBesideErase(OLD),
}

for (const { version } of RELEASES) {
  const libraries = [current, await earlierRelease(t, version)]
  const cluster = await startCluster(t, Object.values(GRAPHS)[0]!, libraries)
  for (const [title, race] of Object.entries(RACES))
    t.test(`${title} by version ${version}`, (t) => runEveryOrder(t, cluster, race))
}
