import type { IncomingHttpHeaders, IncomingMessage } from 'node:http';
import type { Factor } from '../cache-options.js';
import type { Core } from '../core.js';
import type { FactorReader } from '../entries/variants.js';
import { asError } from '../events.js';
import { LOGGED_IN, loggedInFactor } from '../guard/logged-in.js';
import { unwatched } from '../guard/tripwire.js';
import { visitorFactor } from '../guard/visitor-factors.js';
import { canonical } from '../keys/canonical.js';
import { attempt, type MaybePromise, then } from '../maybe.js';
import type { CredentialRules } from './credentials.js';
import { callKeyFunction } from '../guard/key-reads.js';
import { identityNamed, readIdentity } from './sessions.js';
import { filterQuery, pathOf, queryOf } from './target.js';

/** A header that is absent is a variant of its own, apart from one that is empty. */
export function headerFactor(headers: IncomingHttpHeaders, name: string): string {
  const value = Object.hasOwn(headers, name) ? unwatched(() => headers[name]) : undefined;
  return value === undefined ? '' : `=${String(value)}`;
}

/** The app's function behind an id such as `factor:language`. */
export function factorNamed(core: Core, id: string): Factor | undefined {
  return id.startsWith('factor:') ? core.factors.get(id.slice('factor:'.length)) : undefined;
}

function readFactor(
  core: Core,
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
  const factor = factorNamed(core, id);
  if (factor) return then(callKeyFunction(factor, req), (value) => canonical(value, 'its answer'));
  const identity = identityNamed(core, id);
  return identity && readIdentity(identity, req, rules);
}

/** Reads `route`, `logged-in`, `param:x`, `header:x`, `factor:x`, `visitor:x`, `session` and `session:x` from a request. */
export function factorReader(
  core: Core,
  req: IncomingMessage,
  rules?: CredentialRules,
  readHeader = headerFactor,
): FactorReader {
  return (id) =>
    attempt(
      () => readFactor(core, req, id, rules, readHeader),
      (thrown) => {
        const cause = asError(thrown);
        core.events.error(new Error(`Reading "${id}" from a request failed: ${cause.message}`, { cause }));
        return undefined;
      },
    );
}
