const UNWATCHED = Symbol.for('x-cache.unwatched');

/**
 * Hides one of the suite's own queries from `@x/query-cache`, which may have hooked the same knex: it is
 * never cached, tags no scope and invalidates nothing. A builder's clone is not hidden.
 */
export function unwatched<Query extends object>(query: Query): Query {
  return Object.assign(query, { [UNWATCHED]: true });
}

export function isUnwatched(query: object): boolean {
  return UNWATCHED in query;
}
