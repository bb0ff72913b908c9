// A second load generator, to check that a ratio is not autocannon's doing.
import { execFile } from 'node:child_process'
import { mkdtemp, rm, writeFile } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { CONNECTIONS, headersOf, type Request, type Server } from './load.js'

/** Goes round the requests, whose methods, paths and bodies follow `--` on the command line. */
const SCRIPT = `
local requests, turn = {}, 0
function init(args)
  for index = 1, #args, 3 do
    local method, path, body = args[index], args[index + 1], args[index + 2]
    table.insert(requests, body == '-' and wrk.format(method, path) or { method, path, body })
  end
end
function request()
  turn = turn + 1
  local next = requests[(turn - 1) % #requests + 1]
  if type(next) == 'string' then return next end
  return wrk.format(next[1], next[2], nil, (next[3]:gsub('{n}', run .. '-' .. turn)))
end
`

let runs = 0

/** All requests have the headers of the first. A run with any failure is no measurement. */
export async function requestsPerSecondByWrk(
  server: Server,
  requests: readonly Request[],
  seconds: number,
): Promise<number> {
  const folder = await mkdtemp(join(tmpdir(), 'bench-wrk-'))
  try {
    const script = join(folder, 'paths.lua')
    await writeFile(script, `local run = ${++runs}${SCRIPT}`)
    const headers = Object.entries(headersOf(server, requests[0]!))
    const { stdout } = await promisify(execFile)('wrk', [
      ...['-t1', '--timeout=10s', `-c${CONNECTIONS}`, `-d${seconds}s`, `-s${script}`],
      ...headers.flatMap(([name, value]) => ['-H', `${name}: ${value}`]),
      ...[
        server.url,
        '--',
        ...requests.flatMap(({ method = 'GET', path, body = '-' }) => [method, path, body]),
      ],
    ])
    const rate = /Requests\/sec:\s+([\d.]+)/.exec(stdout)?.[1]
    if (!rate || /Non-2xx|Socket errors/.test(stdout)) throw new Error(`wrk failed:\n${stdout}`)
    return Number(rate)
  } finally {
    await rm(folder, { recursive: true })
  }
}
