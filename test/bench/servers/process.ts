// One server in a process of its own. It ends when its parent does.
import { bearer, buildServer, type Setup } from './app.js'

const app = await buildServer(process.argv[2] as Setup, process.env.BENCH_DATABASE_URL as string)
// Not app.close(): the load generator leaves requests in flight, which would fail and be logged.
process.once('disconnect', () => process.exit())
process.send?.({
  url: await app.listen({ host: '127.0.0.1', port: 0 }),
  authorization: bearer(app, 1),
})
