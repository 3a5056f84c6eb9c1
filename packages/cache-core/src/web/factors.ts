import type { IncomingHttpHeaders, IncomingMessage } from 'node:http';
import type { FactorReader } from '../engine/variants.js';
import { asError, type Events } from '../foundation/events.js';
import { attempt, type MaybePromise, then } from '../foundation/maybe.js';
import { unwatched } from '../scope/request.js';
import { canonical } from '../storage/canonical.js';
import type { CredentialRules } from './credentials.js';
import { callKeyFunction } from './key-functions.js';
import { legacyFactor } from './legacy-factors.js';
import { identityNamed, readIdentity } from './sessions.js';
import { filterQuery, pathOf, queryOf, rewrittenPathOf, routedQueryOf } from './target.js';

/** Reads something about a request, as plain data or a promise of it. */
export type Factor<Req = IncomingMessage, Result = unknown> = {
  // As a method, so that a function that takes Express's `Request` fits too.
  read(req: Req): Result;
}['read'];

/**
 * The app's factors, each with the type of its result. Once one is declared, no other name compiles.
 *
 * @example
 * declare module '@x/cache-core' {
 *   interface Factors { language: string }
 * }
 */
// eslint-disable-next-line @typescript-eslint/no-empty-object-type -- the app fills it
export interface Factors {}

export type FactorName = [keyof Factors] extends [never] ? string : keyof Factors;

export type FactorsByName<Req> = [keyof Factors] extends [never]
  ? Record<string, Factor<Req>>
  : { [Name in keyof Factors]?: Factor<Req, Factors[Name] | PromiseLike<Factors[Name]>> };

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
 * Reads a request's factors by id: `route`, `param:x`, `header:x`, `factor:x`,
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
  if (id === 'route') return withRewritten(pathOf(req), rewrittenPathOf(req));
  const name = id.slice(id.indexOf(':') + 1);
  if (id.startsWith('header:')) return readHeader(req.headers, name);
  if (id.startsWith('param:')) {
    const only = (query: string): string =>
      filterQuery(query, (whole, root) => whole === name || root === name);
    return withRewritten(only(queryOf(req)), only(routedQueryOf(req)));
  }
  const factor = factorNamed(cache, id);
  if (factor) return then(callKeyFunction(factor, req), (value) => canonical(value, 'its result'));
  const identity = identityNamed(cache, id);
  return identity ? readIdentity(identity, req, rules) : legacyFactor(req, id);
}

/** A part of the URL as it was sent, and as earlier middleware has rewritten it. */
const withRewritten = (sent: string, routed: string | undefined): string =>
  routed === undefined || routed === sent ? sent : `${sent} ${routed}`;
