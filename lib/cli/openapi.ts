import { mkdirSync, writeFileSync } from 'node:fs'
import { dirname } from 'node:path'
import { serialized } from '../openapi/plugin.js'
import { type Command, CommandError, EXIT } from './command.js'
import { withApp } from './project/app.js'
import { packageOf } from './project/modules.js'

export const openapi: Command = {
  summary: 'Write the OpenAPI description, to stdout or to --out',
  example: '--out openapi.json',
  options: ['out', 'json', 'app', 'prefix', 'config', 'context'],
  async run(invocation) {
    const { flags, terminal } = invocation
    const document = await withApp(invocation, async (apis, described) => {
      const [registered, other] = apis
      if (!registered || other)
        throw new CommandError(
          `The app has several APIs. Choose with --prefix: ${apis.map(({ api }) => api.prefix || '/').join(', ')}.`,
        )
      const served = described.find(({ api }) => api === registered.api)
      const { name: title, version } = packageOf().manifest
      const text = await (served?.serialized() ??
        serialized(registered, { info: { title, version } }))
      return JSON.parse(text.toString()) as unknown
    })
    if (!flags.out) terminal.json(document)
    else {
      mkdirSync(dirname(flags.out), { recursive: true })
      writeFileSync(flags.out, `${JSON.stringify(document, undefined, 2)}\n`)
      terminal.note(`Wrote ${flags.out}.`)
    }
    return EXIT.ok
  },
}
