import { fork, type ChildProcess } from 'node:child_process'
import { once } from 'node:events'
import { needsOwnProcess } from './files.js'

export interface PoolOptions {
  /** How many files run at a time. */
  jobs: number
  /** For each file. */
  timeoutSeconds: number
  /** Runs only the top-level tests whose names match this regular expression. */
  grep?: string
}

export interface FileResult {
  file: string
  seconds: number
  passed: number
  skipped: number
  /** Printable. Empty if the file passed. */
  failures: string[]
}

/** From the worker. tsx sends messages too, which have neither member. */
interface Message {
  failure?: string
  end?: { ok: boolean; passed: number; skipped: number }
}

/** Runs the files in a few processes, each of which takes the next file when it is free. */
export async function runFiles(
  files: readonly string[],
  options: PoolOptions,
  onResult: (result: FileResult) => void,
): Promise<void> {
  const waiting = [...files]

  async function runInOneProcess(): Promise<void> {
    const worker = fork(new URL('./worker.js', import.meta.url), {
      execArgv: [],
      stdio: ['ignore', 'inherit', 'inherit', 'ipc'],
    })
    const exited = once(worker, 'exit')
    for (let file = waiting.shift(); file; file = waiting.shift()) {
      const result = await runFile(worker, file, options)
      onResult(result)
      // What a failed file left behind must not fail the next one.
      if (result.failures.length > 0) break
      if (needsOwnProcess(file) || needsOwnProcess(waiting[0] ?? '')) break
    }
    if (worker.connected) worker.disconnect()
    await exited
  }

  async function work(): Promise<void> {
    while (waiting.length > 0) await runInOneProcess()
  }
  await Promise.all(Array.from({ length: options.jobs }, work))
}

function runFile(
  worker: ChildProcess,
  file: string,
  { timeoutSeconds, grep }: PoolOptions,
): Promise<FileResult> {
  const start = performance.now()
  const failures: string[] = []
  const fail = (reason: string) => failures.push(`not ok - ${file} ${reason}\n`)

  return new Promise((resolve) => {
    let timedOut = false
    const timer = setTimeout(() => {
      timedOut = true
      worker.kill('SIGKILL')
    }, timeoutSeconds * 1000)

    function finish({ passed = 0, skipped = 0 } = {}): void {
      clearTimeout(timer)
      worker.off('message', onMessage).off('exit', onExit)
      resolve({ file, seconds: (performance.now() - start) / 1000, passed, skipped, failures })
    }

    function onMessage({ failure, end }: Message): void {
      if (failure) failures.push(failure)
      if (!end) return
      if (failures.length === 0) {
        if (!end.ok) fail('failed after its last test')
        else if (end.passed + end.skipped === 0) fail('asserts nothing')
      }
      finish(end)
    }

    function onExit(code: number | null, signal: string | null): void {
      if (timedOut) fail(`hangs or leaves something open: it ran for ${timeoutSeconds} s`)
      else fail(`ended its process (${signal ?? `exit code ${code}`})`)
      finish()
    }

    worker.on('message', onMessage).on('exit', onExit).send({ file, grep })
  })
}
