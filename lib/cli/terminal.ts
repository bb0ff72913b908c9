import { createInterface } from 'node:readline/promises'
import type { Counts } from '../definition/basic-types.js'

const CLEAR_LINE = '\r\x1b[2K'

/** Names and ids come from the database, and must not steer the terminal. */
const printable = (text: string): string => text.replace(/[^\P{Cc}\n\t]/gu, '?')

/** Such as `2 comments, 1 posts`. */
export function listCounts(counts: Counts): string {
  const parts = Object.entries(counts).map(([type, count]) => `${count} ${type}`)
  return parts.join(', ') || 'nothing'
}

type Stream<T> = T & { isTTY?: boolean; columns?: number }

/** Results go to `output`, and all else to `errors`. */
export class Terminal {
  private showsProgress = false

  constructor(
    private readonly output: { write(text: string): unknown },
    private readonly errors: Stream<NodeJS.WritableStream>,
    private readonly input: Stream<NodeJS.ReadableStream>,
  ) {}

  print(text: string): void {
    this.verbatim(printable(text))
  }

  json(value: unknown): void {
    this.verbatim(JSON.stringify(value, undefined, 2))
  }

  /** For what a program will read. */
  verbatim(text: string): void {
    this.progress('')
    this.output.write(`${text}\n`)
  }

  note(text: string): void {
    this.progress('')
    this.errors.write(`${printable(text)}\n`)
  }

  /** One line that the next output replaces. Only a terminal gets it. */
  progress(text: string): void {
    if (!this.errors.isTTY || !(text || this.showsProgress)) return
    const width = (this.errors.columns || 80) - 1
    this.errors.write(CLEAR_LINE + printable(text).slice(0, width))
    this.showsProgress = text !== ''
  }

  /** True where there is nobody to ask. */
  async confirm(question: string): Promise<boolean> {
    if (!this.input.isTTY || !this.errors.isTTY) return true
    this.progress('')
    const lines = createInterface({ input: this.input, output: this.errors })
    const closed = new Promise<string>((resolve) => lines.once('close', () => resolve('')))
    const answer = await Promise.race([lines.question(`${question} [y/N] `), closed]).catch(
      () => '',
    )
    lines.close()
    return /^y(es)?$/i.test(answer.trim())
  }
}
