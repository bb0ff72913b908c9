import { isUtf8 } from 'node:buffer'
import { failure, pointerTo, quoted } from './errors.js'
import { overLimit } from './limits.js'
import { ExactNumber, parseExactly, tooManyDigits } from './exact-numbers.js'

const UNSTORABLE = /[\0\p{Surrogate}]/u
const OPENING_BRACE = 0x7b
const WHOLE_NUMBER = /^-?\d+$/

/** UTF-16 and UTF-32 show in a byte-order mark, or in the zero bytes around JSON's first ASCII character. */
function wideEncoding(bytes: Buffer): string | undefined {
  if (bytes[0] === OPENING_BRACE && bytes[1] !== 0) return undefined
  const start = bytes.toString('hex', 0, 4)
  if (/^(0000feff|000000(?!00))/.test(start)) return 'UTF-32BE'
  if (/^(fffe0000|(?!00)..000000)/.test(start)) return 'UTF-32LE'
  if (/^(feff|00(?!00))/.test(start)) return 'UTF-16BE'
  return /^(fffe|(?!00)..00)/.test(start) ? 'UTF-16LE' : undefined
}

/** JavaScript and MikroORM give these keys a meaning of their own, so they cannot be carried as data. */
function isReservedKey(key: string): boolean {
  return key === 'constructor' || (key.startsWith('__') && key !== '__typename')
}

/** Whether it is inside an attribute of the resource that is written, in a batch too. Only there can it repeat a stored number. */
function isInAttribute(path: readonly (string | number)[]): boolean {
  const own = path[0] === 'atomic:operations' ? path.slice(2) : path
  return own[0] === 'data' && own[1] === 'attributes' && own.length > 2
}

function inspect(value: unknown, path: (string | number)[], maxDepth: number): void {
  if (typeof value === 'string' && UNSTORABLE.test(value)) {
    throw failure('invalid-value', 'Text must not contain NUL or half of a surrogate pair.', {
      pointer: pointerTo(...path),
    })
  }
  if (typeof value === 'number' && !Number.isFinite(value)) {
    throw failure('invalid-value', 'The number is out of range.', { pointer: pointerTo(...path) })
  }
  if (value instanceof ExactNumber) {
    if (isInAttribute(path)) return
    throw tooManyDigits(pointerTo(...path))
  }
  if (typeof value !== 'object' || value === null) return
  if (path.length >= maxDepth)
    throw overLimit('jsonDepth', maxDepth, 'The body is nested too deeply', {
      pointer: pointerTo(...path),
    })
  for (const [key, member] of Object.entries(value)) {
    if (UNSTORABLE.test(key))
      throw failure('invalid-document', `The key ${quoted(key)} is not allowed.`, {
        pointer: pointerTo(...path),
      })
    path.push(key)
    if (isReservedKey(key))
      throw failure('invalid-document', `The key ${quoted(key)} is not allowed.`, {
        pointer: pointerTo(...path),
      })
    inspect(member, path, maxDepth)
    path.pop()
  }
}

/** Decodes a request body, refusing what could not be stored exactly as sent. An empty body is undefined. */
export function parseJsonBody(bytes: Buffer, maxDepth: number): unknown {
  if (bytes.length === 0) return undefined
  if (bytes[0] === 0x1f && bytes[1] === 0x8b)
    throw failure(
      'unsupported-media-type',
      'The body is compressed with gzip. Send it uncompressed.',
      { header: 'Content-Encoding' },
    )
  const encoding = wideEncoding(bytes)
  if (encoding)
    throw failure('invalid-encoding', `The body is encoded as ${encoding}. Send UTF-8.`, {
      pointer: '',
    })
  if (!isUtf8(bytes)) {
    throw failure(
      'invalid-encoding',
      'The body is not valid UTF-8; it may be in a legacy encoding such as Windows-1252. Send UTF-8.',
      { pointer: '' },
    )
  }
  const text = bytes.toString('utf8').replace(/^\uFEFF/, '')
  let body: unknown
  try {
    body = JSON.parse(text)
  } catch (error) {
    throw failure('invalid-json', `The body is not valid JSON: ${(error as Error).message}`, {
      pointer: '',
    })
  }
  body = parseExactly(text, WHOLE_NUMBER) ?? body
  inspect(body, [], maxDepth)
  return body
}
