// A process that runs test files, one after another, as its parent sends them.
import { createHook } from 'node:async_hooks'
import { register } from 'node:module'
import process from 'node:process'
import { pathToFileURL } from 'node:url'
// A module takes several times as long to load through a loader, so the large ones come before tsx.
import '@fastify/jwt'
import '@mikro-orm/postgresql'
import '@sinclair/typebox'
import 'ajv'
import 'ajv-formats'
import 'fastify'
import 'pg'
import root, { Test } from 'tap'
import { stringify } from 'tap-yaml'
import { running } from './running.js'

await import('tsx')
register('./hooks.js', import.meta.url)
// A program that a test starts would record its coverage too.
delete process.env.NODE_V8_COVERAGE

/**
 * tap follows every promise to learn which test an uncaught error belongs to, which slows all
 * asynchronous code. Here such an error fails the test that is under way.
 */
function stopFollowingPromises(test) {
  test.hookDomain.destroy()
  // Node goes on watching for each promise's collection until another hook is enabled.
  createHook({}).enable().disable()
}

stopFollowingPromises(root)
root.setTimeout(0)
process.on('uncaughtException', (error) => running.at(-1).threw(error))

/** Of the file that is being run. tap counts a subtest without assertions as one that passed. */
let emptySubtests = 0

function follow(test) {
  stopFollowingPromises(test)
  test.on('subtestAdd', follow)
  test.on('subtestStart', (subtest) => running.push(subtest))
  test.on('subtestEnd', (subtest) => {
    running.splice(running.indexOf(subtest), 1)
    if (subtest.count === 0) emptySubtests++
  })
}

function reportFailure({ fullname, diag }) {
  const details = stringify(diag ?? {}).replace(/^(?=.)/gm, '    ')
  process.send({ failure: `not ok - ${fullname}\n${details}` })
}

/** Resolves when the process would end: no timer, socket or child of the file is left. */
function nothingLeftToDo() {
  process.channel.unref()
  return new Promise((resolve) => process.once('beforeExit', resolve))
}

function restoreEnvironment(before) {
  for (const name of Object.keys(process.env)) if (!(name in before)) delete process.env[name]
  Object.assign(process.env, before)
}

async function runFile({ file, grep }) {
  const environment = { ...process.env }
  const test = new Test({
    name: file,
    grep: grep === undefined ? [] : [new RegExp(grep)],
    cb: () => import(pathToFileURL(file).href),
  })
  running.splice(0, Infinity, test)
  emptySubtests = 0
  follow(test)
  test.parser.on('fail', reportFailure)
  test.resume()
  test.runMain(() => {})

  await nothingLeftToDo()
  process.channel.ref()
  // It awaits something that can no longer happen.
  if (!test.results) test.endAll(true)
  test.setTimeout(0)
  restoreEnvironment(environment)
  const { pass, skip, todo } = test.counts
  const passed = Math.max(pass - emptySubtests, 0)
  process.send({ end: { ok: test.passing(), passed, skipped: skip + todo } })
}

process.on('message', runFile)
process.on('disconnect', () => process.exit())
