import type { IncomingHttpHeaders, IncomingMessage } from 'node:http';
import type { FactorReader } from '../engine/variants.js';
import { asError, type Events } from '../foundation/events.js';
import { attempt, type MaybePromise, then } from '../foundation/maybe.js';
import { canonical } from '../storage/canonical.js';
import type { CredentialRules } from './credentials.js';
import { callKeyFunction } from './guard/key-reads.js';
import { LOGGED_IN, loggedInFactor } from './guard/logged-in.js';
import { unwatched } from './guard/property-watcher.js';
import { visitorFactor } from './guard/visitor-factors.js';
import { identityNamed, readIdentity } from './sessions.js';
import { filterQuery, pathOf, queryOf } from './target.js';

/** Reads something about a request, as plain data or a promise of it. */
export type Factor<Req = IncomingMessage> = {
  // As a method, so that a function that takes Express's `Request` fits too.
  read(req: Req): unknown;
}['read'];

/** The cache whose named factors a request is read with. */
export interface FactorSource {
  readonly factors: ReadonlyMap<string, Factor>;
  readonly events: Events;
}

/** A header that is absent is a variant of its own, apart from one that is empty. */
export function headerFactor(headers: IncomingHttpHeaders, name: string): string {
  const value = Object.hasOwn(headers, name) ? unwatched(() => headers[name]) : undefined;
  return value === undefined ? '' : `=${String(value)}`;
}

/** The app's function behind an id such as `factor:language`. */
export function factorNamed(cache: FactorSource, id: string): Factor | undefined {
  return id.startsWith('factor:') ? cache.factors.get(id.slice('factor:'.length)) : undefined;
}

/**
 * Reads a request's factors by id: `route`, `logged-in`, `param:x`, `header:x`, `factor:x`, `visitor:x`,
 * `session` and `session:x`. A factor that fails is reported, and reads as `undefined`.
 */
export function factorReader(
  cache: FactorSource,
  req: IncomingMessage,
  rules?: CredentialRules,
  readHeader = headerFactor,
): FactorReader {
  return (id) =>
    attempt(
      () => readFactor(cache, req, id, rules, readHeader),
      (thrown) => {
        const cause = asError(thrown);
        cache.events.error(new Error(`Reading "${id}" from a request failed: ${cause.message}`, { cause }));
        return undefined;
      },
    );
}

function readFactor(
  cache: FactorSource,
  req: IncomingMessage,
  id: string,
  rules: CredentialRules | undefined,
  readHeader: typeof headerFactor,
): MaybePromise<string | undefined> {
  if (id === 'route') return pathOf(req);
  if (id === LOGGED_IN) return loggedInFactor(req);
  const name = id.slice(id.indexOf(':') + 1);
  if (id.startsWith('header:')) return readHeader(req.headers, name);
  if (id.startsWith('visitor:')) return visitorFactor(req, id);
  if (id.startsWith('param:'))
    return filterQuery(queryOf(req), (whole, root) => whole === name || root === name);
  const factor = factorNamed(cache, id);
  if (factor) return then(callKeyFunction(factor, req), (value) => canonical(value, 'its result'));
  const identity = identityNamed(cache, id);
  return identity && readIdentity(identity, req, rules);
}
