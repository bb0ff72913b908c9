import { once } from 'node:events'
import { type AddressInfo, connect, createServer, type Socket } from 'node:net'
import type { HasTeardown } from '../support/database.js'

/** One connection through the proxy. */
export interface Link {
  client: Socket
  server: Socket
  /** Nothing gets through any more, not even that one side has closed. */
  silent: boolean
}

/** A proxy on loopback in front of the database, which a test can make misbehave. */
export async function startProxy(t: HasTeardown, url: string) {
  const links = new Set<Link>()
  const proxy = {
    url: '',
    /** Where new connections go. */
    target: new URL(url),
    /** Sees what a client sends before it is passed on, and may withhold it by returning false. */
    onSend: undefined as ((text: string, link: Link) => boolean | void) | undefined,
    silenceOpen: () => links.forEach((link) => (link.silent = true)),
  }
  const listener = createServer({ allowHalfOpen: true }, (client) => {
    const server = connect(Number(proxy.target.port), proxy.target.hostname)
    const link: Link = { client, server, silent: false }
    links.add(link)
    client.on('data', (bytes) => {
      if (!link.silent && proxy.onSend?.(bytes.toString('latin1'), link) !== false)
        server.write(bytes)
    })
    server.on('data', (bytes) => link.silent || client.write(bytes))
    client.on('end', () => link.silent || server.end())
    client.on('error', () => undefined).on('close', () => link.silent || server.destroy())
    server.on('error', () => undefined).on('close', () => link.silent || client.end())
  })
  await once(listener.listen(0, '127.0.0.1'), 'listening')
  t.teardown(() => {
    listener.close()
    for (const { client, server } of links) [client, server].forEach((socket) => socket.destroy())
  })
  const { port } = listener.address() as AddressInfo
  proxy.url = Object.assign(new URL(url), { host: `127.0.0.1:${port}` }).href
  return proxy
}
