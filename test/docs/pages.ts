import { existsSync, readFileSync } from 'node:fs'
import { dirname, resolve } from 'node:path'

export interface Sample {
  page: string
  /** The page's line that holds the first line of code. */
  line: number
  code: string
}

export interface Fault {
  page: string
  line: number
  message: string
}

export interface Page {
  samples: Sample[]
  /** The page's lines, with those of code blocks left empty. */
  prose: string[]
}

export function readPage(page: string): Page {
  const samples: Sample[] = []
  let open: { fence: string; sample: Sample } | undefined
  const prose = readFileSync(page, 'utf8')
    .split(/\r?\n/)
    .map((text, index) => {
      const [, fence, language] = /^\s*(`{3,})\s*(\w*)/.exec(text) ?? []
      if (!open && !fence) return text
      if (!open) {
        open = { fence: fence!, sample: { page, line: index + 2, code: '' } }
        if (language === 'ts' || language === 'typescript') samples.push(open.sample)
      } else if (text.trim() === open.fence) open = undefined
      else open.sample.code += `${text}\n`
      return ''
    })
  return { samples, prose }
}

/** Samples that follow on from each other, as one. Blank lines keep each at its place on the page. */
export function joined(samples: readonly Sample[]): Sample {
  let code = ''
  for (const sample of samples)
    code += '\n'.repeat(sample.line - code.split('\n').length) + sample.code
  return { page: samples[0]!.page, line: 1, code }
}

/** The anchors that GitHub gives the page's headings. */
function anchorsOf(page: string): Set<string> {
  const anchors = new Set<string>()
  for (const text of readPage(page).prose) {
    const heading = /^#+\s+(.*)/.exec(text)?.[1]
    if (heading === undefined) continue
    const stem = heading
      .trim()
      .replace(/\[(.*?)\]\(.*?\)/g, '$1')
      .toLowerCase()
      .replace(/[^\p{L}\p{N}_ -]/gu, '')
      .replaceAll(' ', '-')
    let anchor = stem
    for (let repeat = 1; anchors.has(anchor); repeat++) anchor = `${stem}-${repeat}`
    anchors.add(anchor)
  }
  return anchors
}

function linkFault(page: string, target: string): string | undefined {
  if (/^[a-z]+:/i.test(target)) return undefined
  const [path, anchor] = target.split('#')
  const file = path ? resolve(dirname(page), decodeURIComponent(path)) : page
  if (!existsSync(file)) return `The link ${target} leads to no file.`
  return anchor && file.endsWith('.md') && !anchorsOf(file).has(anchor)
    ? `The link ${target} leads to no heading.`
    : undefined
}

export function brokenLinks(page: string): Fault[] {
  return readPage(page).prose.flatMap((text, index) =>
    [
      ...text.replace(/`[^`]*`/g, '').matchAll(/\]\(([^\s)]+)[^)]*\)|^\[[^\]]+\]:\s+(\S+)/g),
    ].flatMap(([, inline, defined]) => {
      const message = linkFault(page, (inline ?? defined)!)
      return message ? [{ page, line: index + 1, message }] : []
    }),
  )
}
