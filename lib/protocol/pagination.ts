import { hash } from 'node:crypto'
import { badParameter, JsonApiError, quoted, withErrors } from './errors.js'
import { overLimit } from './limits.js'
import { CURSOR_PROFILE } from './headers/media-type.js'

/** `page[all]=true`, at the related URL of a to-many that clients can replace. */
export const ALL_PAGES = 'all'

export interface PageWindow {
  offset: number
  limit: number
}

/** For each pagination link, the `page[...]` members that lead there, or null when there is no such page. */
export type PageLinks = Partial<
  Record<'first' | 'prev' | 'next' | 'last', Record<string, string | number> | null>
>

/**
 * A way to name pages: it maps `page[...]` parameters to a window of rows, and a window to links.
 *
 * @example
 * const strategy: PageStrategy = {
 *   parameters: ['from'],
 *   window: (page, { size }) => ({ offset: Number(page.from ?? 1) - 1, limit: size }),
 *   links: ({ offset, limit, hasMore }) => ({ next: hasMore ? { from: offset + limit + 1 } : null }),
 * }
 */
export interface PageStrategy {
  /** The members of the `page` family that it takes. */
  parameters: readonly string[]
  /** Turns the parameters into an offset and a limit. One that is not whole, or exceeds `maxSize`, is 400. */
  window(
    page: Readonly<Record<string, string>>,
    sizes: { size: number; maxSize: number },
  ): PageWindow
  /** The parameters of the neighbouring pages. */
  links(result: PageWindow & { total: number | undefined; hasMore: boolean }): PageLinks
}

function wholeNumber(page: Readonly<Record<string, string>>, key: string, min: number): number {
  const text = page[key]
  if (text === undefined) return min
  if (!/^\d{1,12}$/.test(text) || Number(text) < min) {
    throw badParameter(
      `page[${key}]`,
      `page[${key}] must be a whole number from ${min} to 999999999999, not ${quoted(text)}.`,
    )
  }
  return Number(text)
}

export function pageTooLarge(parameter: string, maxSize: number): JsonApiError {
  const { errors } = overLimit('pageSize', maxSize, 'The page is too large', { parameter })
  return new JsonApiError(
    errors.map((error) => ({
      ...error,
      links: { type: `${CURSOR_PROFILE}/max-size-exceeded` },
      meta: { ...error.meta, page: { maxSize } },
    })),
  )
}

/** Gives the refusal of a sort the type that the cursor profile has for it. Any other error stays as it is. */
export function asUnsupportedSort(error: unknown): unknown {
  if (!(error instanceof JsonApiError) || error.statusCode !== 400) return error
  const links = { type: `${CURSOR_PROFILE}/unsupported-sort` }
  return withErrors(
    error,
    error.errors.map((each) => ({ ...each, links })),
  )
}

export function pageSize(
  page: Readonly<Record<string, string>>,
  key: string,
  sizes: { size: number; maxSize: number },
): number {
  const text = page[key] ?? String(sizes.size)
  if (!/^\d+$/.test(text) || Number(text) < 1)
    throw badParameter(
      `page[${key}]`,
      `page[${key}] must be a whole number from 1 to ${sizes.maxSize}, not ${quoted(text)}.`,
    )
  if (Number(text) > sizes.maxSize) throw pageTooLarge(`page[${key}]`, sizes.maxSize)
  return Number(text)
}

function linksBy(
  name: (offset: number, limit: number) => Record<string, number>,
): PageStrategy['links'] {
  return ({ offset, limit, total, hasMore }) => {
    const links: PageLinks = {
      first: name(0, limit),
      prev: offset > 0 ? name(Math.max(0, offset - limit), limit) : null,
      next: hasMore ? name(offset + limit, limit) : null,
    }
    if (total !== undefined)
      links.last = name(Math.max(0, Math.ceil(total / limit) - 1) * limit, limit)
    return links
  }
}

export const NUMBER_PAGES: PageStrategy = {
  parameters: ['number', 'size'],
  window(page, sizes) {
    const limit = pageSize(page, 'size', sizes)
    return { offset: (wholeNumber(page, 'number', 1) - 1) * limit, limit }
  },
  links: linksBy((offset, size) => ({ number: offset / size + 1, size })),
}

export const OFFSET_PAGES: PageStrategy = {
  parameters: ['offset', 'limit'],
  window: (page, sizes) => ({
    offset: wholeNumber(page, 'offset', 0),
    limit: pageSize(page, 'limit', sizes),
  }),
  links: linksBy((offset, limit) => ({ offset, limit })),
}

/** A row's place in an order: the text of each sort key's value. */
export type Position = (string | null)[]

// The checksum is no secret. It catches a cursor that was damaged, or made for another order.
function checksum(order: string, payload: string): string {
  return hash('sha1', `${order}\n${payload}`, 'base64url').slice(0, 8)
}

export function encodeCursor(order: string, position: Position): string {
  const payload = Buffer.from(JSON.stringify(position)).toString('base64url')
  return checksum(order, payload) + payload
}

export function invalidCursor(parameter: string): JsonApiError {
  return badParameter(
    parameter,
    `${parameter} is not a cursor for this list in this order. Take one from a pagination link.`,
  )
}

export function decodeCursor(
  order: string,
  cursor: string,
  length: number,
  parameter: string,
): Position {
  const payload = cursor.slice(8)
  let position: unknown
  try {
    if (cursor.slice(0, 8) === checksum(order, payload))
      position = JSON.parse(Buffer.from(payload, 'base64url').toString())
  } catch {
    throw invalidCursor(parameter)
  }
  const wellFormed =
    Array.isArray(position) &&
    position.length === length &&
    position.every((value) => value === null || typeof value === 'string')
  if (!wellFormed) throw invalidCursor(parameter)
  return position as Position
}
