import type { MikroORM } from '@mikro-orm/postgresql'

/** Adds up the SQL that each piece of work sends. */
export function meter(orm: MikroORM) {
  const bytes: Record<string, number> = {}
  let running = ''
  orm.config.getLogger().logQuery = ({ query: text = '' }) => {
    if (running) bytes[running] = (bytes[running] ?? 0) + text.length
  }
  async function measured<T>(name: string, work: () => Promise<T>): Promise<T> {
    running = name
    return work().finally(() => (running = ''))
  }
  return { bytes, measured }
}

/** The pieces of work that grew too much on a model with three times the tables. */
export function outgrown(small: Record<string, number>, large: Record<string, number>): string[] {
  // Three times the tables would be nine times the text if it grew with their square.
  const allowed = (name: string) => (name.startsWith('lone') ? 1.1 : 4.5)
  return Object.entries(large)
    .filter(([name, bytes]) => bytes > allowed(name) * small[name]!)
    .map(([name, bytes]) => `${name}: from ${small[name]} to ${bytes} bytes`)
}
