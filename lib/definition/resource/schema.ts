// The types of a host's schemas. Either TypeBox package may be missing, so nothing here needs one to be there.
/* eslint-disable @typescript-eslint/ban-ts-comment -- the import is an error only where the package is missing */

/** A schema from `typebox` 1.x or `@sinclair/typebox` 0.34, or plain JSON Schema. */
export type Schema = object

/** @ts-ignore Only a doc comment reaches the declaration file, where `typebox` may not resolve. */
type TypeBoxValue<S extends object> = import('typebox').Static<S>

/** The values that a schema accepts. Plain JSON Schema does not say. */
export type ValueOf<S> = S extends { static: unknown; params: unknown[] }
  ? (S & { params: [] })['static']
  : S extends { '~kind': string } | { '~unsafe': unknown }
    ? TypeBoxValue<S>
    : unknown
