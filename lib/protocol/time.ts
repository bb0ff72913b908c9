export const INSTANT_FORM =
  'an RFC 3339 time with a zone, such as 2025-04-03T09:30:00Z or 2025-04-03T11:30:00+02:00'
export const DATE_FORM = 'a calendar date, such as 2025-04-03'

// A space may stand for the offset's plus sign, which a query string decodes that way. The offset may lack its colon.
const INSTANT =
  /^(\d{4}-\d\d-\d\d)[Tt ]([01]\d|2[0-3]):([0-5]\d):([0-5]\d|60)(?:\.(\d+))?(?:[Zz]|([-+ ])((?:[01]\d|2[0-3])):?([0-5]\d))$/

export function isCalendarDate(text: string): boolean {
  if (!/^\d{4}-\d\d-\d\d$/.test(text) || text.startsWith('0000')) return false
  const date = new Date(`${text}T00:00:00Z`)
  return !Number.isNaN(date.getTime()) && date.toISOString().startsWith(text)
}

/** The instant to the millisecond, or undefined when the text is not an RFC 3339 time in the years 1 to 9999. */
export function parseInstant(text: string): Date | undefined {
  const [, date, hour, minute, second, fraction = '', sign, hours, minutes] =
    INSTANT.exec(text) ?? []
  if (!date || !isCalendarDate(date)) return undefined
  const zone = sign ? `${sign === '-' ? '-' : '+'}${hours}:${minutes}` : 'Z'
  const startOfMinute = Date.parse(`${date}T${hour}:${minute}:00${zone}`)
  const instant = new Date(
    startOfMinute + Number(second) * 1000 + Number(fraction.padEnd(3, '0').slice(0, 3)),
  )
  return instant.getUTCFullYear() >= 1 && instant.getUTCFullYear() <= 9999 ? instant : undefined
}

const TWO_DIGITS = Array.from({ length: 100 }, (_, number) => String(number).padStart(2, '0'))

/** What `toJSON` gives, several times as fast: times are the costliest values of a list. */
export function formatInstant(instant: Date): string | null {
  const year = instant.getUTCFullYear()
  if (!(year >= 1000 && year <= 9999)) return instant.toJSON()
  const milliseconds = instant.getUTCMilliseconds()
  const date = `${year}-${TWO_DIGITS[instant.getUTCMonth() + 1]}-${TWO_DIGITS[instant.getUTCDate()]}`
  const time = `${TWO_DIGITS[instant.getUTCHours()]}:${TWO_DIGITS[instant.getUTCMinutes()]}:${TWO_DIGITS[instant.getUTCSeconds()]}`
  return `${date}T${time}.${Math.floor(milliseconds / 100)}${TWO_DIGITS[milliseconds % 100]}Z`
}

function numberAt(text: string, start: number, length: number): number {
  let number = 0
  for (let index = start; index < start + length; index++)
    number = number * 10 + text.charCodeAt(index) - 48
  return number
}

/** Reads PostgreSQL's `2025-04-03 09:30:00.25+00`, several times as fast as `Date` would. Undefined for any other form. */
export function parseStoredUtc(text: string): Date | undefined {
  if (!text.endsWith('+00') || text[4] !== '-' || text[0] === '0') return undefined
  const digits = Math.min(Math.max(text.length - '2025-04-03 09:30:00.+00'.length, 0), 3)
  return new Date(
    Date.UTC(
      numberAt(text, 0, 4),
      numberAt(text, 5, 2) - 1,
      numberAt(text, 8, 2),
      numberAt(text, 11, 2),
      numberAt(text, 14, 2),
      numberAt(text, 17, 2),
      numberAt(text, 20, digits) * 10 ** (3 - digits),
    ),
  )
}
