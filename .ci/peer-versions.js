// `node .ci/peer-versions.js lowest|newest 6|7` prints what .ci/peers installs, a package to a line.
import { readFileSync } from 'node:fs'
import process from 'node:process'

const [end, ormMajor] = process.argv.slice(2)
const { peerDependencies, devDependencies } = JSON.parse(readFileSync('package.json', 'utf8'))

function versionIn(range) {
  const alternatives = range.split(' || ')
  const chosen = ormMajor === '6' ? alternatives[0] : alternatives.at(-1)
  if (!/^\^\d+(\.\d+){0,2}$/.test(chosen)) throw new Error(`Write ${range} with carets only.`)
  if (end === 'newest') return chosen
  const [major, minor = 0, patch = 0] = chosen.slice(1).split('.')
  return `${major}.${minor}.${patch}`
}

// MikroORM's packages go together. The decorators are a package of their own from 7 on.
const ormPackages = Object.keys(devDependencies).filter((name) => name.startsWith('@mikro-orm/'))
if (ormMajor === '7') ormPackages.push('@mikro-orm/decorators')

const ranges = { ...peerDependencies }
// The first version of 7 at which all the packages that the tests need can be installed together.
const ormRange = ormMajor === '7' ? '^7.0.6' : peerDependencies['@mikro-orm/core']
for (const name of ormPackages) ranges[name] = ormRange
for (const [name, range] of Object.entries(ranges)) {
  process.stdout.write(`${name}@${versionIn(range)}\n`)
}
