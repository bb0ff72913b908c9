#!/usr/bin/env node
import { EXIT } from './command.js'
import { main } from './main.js'
import { Terminal } from './terminal.js'

const { stdin, stdout, stderr } = process
const write = stdout.write.bind(stdout)
// What the app logs must not mix with a result that a script reads.
stdout.write = stderr.write.bind(stderr)
// A reader such as `head` may leave early.
stdout.on('error', () => undefined)

/** The app runs in this process. If it exits, its code must not pass for the command's verdict. */
function reportEarlyExit(appCode: number): void {
  if (appCode === EXIT.interrupted) return
  stderr.write(
    `Your app ended the process with code ${appCode} before the command had finished. Check that it starts by itself.\n`,
  )
  process.exitCode = EXIT.failed
}

process.on('exit', reportEarlyExit)
const code = await main(process.argv.slice(2), new Terminal({ write }, stderr, stdin))
process.off('exit', reportEarlyExit)
await new Promise((flushed) => write('', flushed))
await new Promise((flushed) => stderr.write('', flushed))
// The app may have left timers and connections of its own.
process.exit(code)
