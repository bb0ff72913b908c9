import fc from 'fast-check'
import t from 'tap'
import { formatInstant, parseStoredUtc } from '../../lib/protocol/time.js'

t.test('a time is written as toJSON writes it', async (t) => {
  const dates = fc.oneof(
    fc.date(),
    fc.date({ min: new Date('0990-01-01'), max: new Date('+010010-01-01') }),
  )
  t.strictSame(
    fc.check(
      fc.property(dates, (date) => formatInstant(date) === date.toJSON()),
      { seed: 1, numRuns: 5000 },
    ).counterexample,
    null,
  )
})

t.test('a stored time is read as Date reads it', async (t) => {
  const range = { min: new Date('1000-01-01'), max: new Date('9999-12-31'), noInvalidDate: true }
  const isReadAlike = (date: Date, digits: string): boolean => {
    const time = `${date.toISOString().slice(0, 19)}${digits && `.${digits}`}`
    return parseStoredUtc(`${time.replace('T', ' ')}+00`)?.getTime() === Date.parse(`${time}Z`)
  }
  const property = fc.property(fc.date(range), fc.stringMatching(/^\d{0,6}$/), isReadAlike)
  t.strictSame(fc.check(property, { seed: 1, numRuns: 5000 }).counterexample, null)
  const others = ['0099-01-01 00:00:00+00', '12025-01-01 00:00:00+00', '2025-01-01 00:00:00+02']
  for (const text of [...others, '2025-01-01 00:00:00+00 BC', '2025-01-01 00:00:00', 'infinity'])
    t.equal(parseStoredUtc(text), undefined, text)
})
