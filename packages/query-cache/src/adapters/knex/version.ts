import { requireOf } from '@x/cache-core/internal';

/** Before 3.1 a savepoint doesn't name its transaction, so writes in it could not be followed. */
export function checkKnexVersion(client: object): void {
  // knex doesn't show its version. Its base class of clients lies in `lib/`, beneath its manifest.
  let base = Object.getPrototypeOf(client) as object;
  while ('queryBuilder' in Object.getPrototypeOf(base)) base = Object.getPrototypeOf(base) as object;
  const manifest = requireOf(base.constructor)?.('../package.json') as { version: string } | undefined;
  if (manifest && /^(?:[0-2]|3\.0)\./.test(manifest.version))
    throw new TypeError(`queryCache() needs knex 3.1 or later, but got ${manifest.version}`);
}
