import { inspect, isDeepStrictEqual } from 'node:util'

/**
 * Stands for exactly this list in a pattern of `t.match`, where a plain list also takes longer ones.
 * It is a class because tap matches one by `instanceof`, and prints its name on a failure.
 */
export function exactly(expected: readonly unknown[]): object {
  return Object.defineProperties(class {}, {
    name: { value: `exactly ${inspect(expected)}` },
    [Symbol.hasInstance]: { value: (found: unknown) => isDeepStrictEqual(found, expected) },
  })
}
