import type { IncomingMessage } from 'node:http';
import { all, type MaybePromise, then } from '../foundation/maybe.js';
import type { Refusal } from '../foundation/reasons.js';
import type { DependencySet } from '../scope/dependency-set.js';
import { canonical } from '../storage/canonical.js';
import type { CredentialRules } from './credentials.js';
import { factorReader, type FactorSource } from './factors.js';
import { callKeyFunction } from './key-functions.js';
import type { VaryOptions } from './request-options.js';
import { factorIdOf, type Identity, readIdentity, shareIdentity } from './sessions.js';

/** What the options add to an entry's key for one request. */
export interface RequestKey {
  readonly text: string;
  /** The factors that `text` covers, by id. */
  readonly factors: ReadonlyMap<string, string>;
  /**
   * Set if `text` covers something that an enclosing entry can't recompute on a hit, so it must not be
   * stored.
   */
  readonly outward?: Refusal | undefined;
}

export const NO_KEY: RequestKey = { text: '', factors: new Map() };
const NO_SESSION: Refusal = { reason: 'no-session' };
const FACTOR_FAILED: Refusal = { reason: 'factor' };
const INNER_VARIATIONS: Refusal = {
  reason: 'inner-variations',
  warning:
    'A page or fragment is not stored, because one inside it has a function for "variations", which can\'t ' +
    'be run again on a hit. Declare it in createCache({ factors }), and name it in "varyBy"',
};
const INNER_IDENTITY: Refusal = {
  reason: 'inner-variations',
  warning:
    'A page or fragment is not stored, because one inside it has a "varyBySession" function that can\'t be ' +
    'run again for another request. Let it use only its argument, (req) => …, or use "varyBy"',
};

/** Throws if `varyBy` names a factor that the cache doesn't have. */
export function checkFactors(
  owner: string,
  cache: FactorSource,
  { varyBy }: Pick<VaryOptions, 'varyBy'>,
): void {
  const unknown = varyBy?.find((name) => !cache.factors.has(name));
  if (unknown === undefined) return;
  const known = [...cache.factors.keys()].join(', ') || 'none';
  throw new TypeError(
    `${owner}: the "varyBy" option takes names from createCache({ factors }), but got "${unknown}". ` +
      `This cache has ${known}`,
  );
}

/** Refuses if a factor or the session can't be read. Fails if the variations throw, or are not plain data. */
export function requestKey<Req extends IncomingMessage>(
  cache: FactorSource,
  options: VaryOptions<Req>,
  req: Req,
  rules?: CredentialRules,
): MaybePromise<RequestKey | Refusal> {
  const { variations, varyBySession } = options;
  const ids = factorIds(options);
  if (ids.length === 0 && variations === undefined && !varyBySession) return NO_KEY;
  const isFunction = typeof variations === 'function';
  // The usual key of a list's row.
  if (ids.length === 0 && !isFunction && !varyBySession)
    return { text: `${canonical(variations, 'The "variations" option')}[]`, factors: NO_KEY.factors };
  const given = isFunction ? callKeyFunction(variations as (req: Req) => unknown, req) : variations;
  return then(given, (data) =>
    then(all(ids.map(factorReader(cache, req, rules))), (values) => {
      const unread = ids[values.indexOf(undefined)];
      if (unread !== undefined) return unread === 'session' ? NO_SESSION : FACTOR_FAILED;
      const factors = new Map(ids.map((id, index) => [id, values[index] as string]));
      const text = canonical(data, 'The "variations" option') + JSON.stringify([...factors]);
      const key = { text, factors, outward: isFunction ? INNER_VARIATIONS : undefined };
      if (typeof varyBySession !== 'function') return key;
      return withIdentity(key, cache, varyBySession as Identity, req, rules);
    }),
  );
}

function factorIds<Req>({ varyByRoute, varyByParam, varyBySession, varyBy }: VaryOptions<Req>): string[] {
  const ids = varyByRoute ? ['route'] : [];
  if (varyBySession === true) ids.push('session');
  for (const name of varyByParam ?? []) ids.push(`param:${name}`);
  for (const name of varyBy ?? []) ids.push(`factor:${name}`);
  return ids;
}

function withIdentity(
  key: RequestKey,
  cache: FactorSource,
  identity: Identity,
  req: IncomingMessage,
  rules: CredentialRules | undefined,
): MaybePromise<RequestKey | Refusal> {
  return then(readIdentity(identity, req, rules), (value): MaybePromise<RequestKey | Refusal> => {
    if (value === undefined) return NO_SESSION;
    const text = `${key.text}|session=${value}`;
    return then(shareIdentity(cache, identity, req, value, rules), (shared) =>
      shared
        ? { ...key, text, factors: new Map(key.factors).set(factorIdOf(identity), value) }
        : { ...key, text, outward: INNER_IDENTITY },
    );
  });
}

/** Adds what an inner key varied by to the enclosing entry's dependency set. Call it on hits and on misses. */
export function passOutward({ factors, outward }: RequestKey, dependencies: DependencySet): void {
  for (const [id, value] of factors) dependencies.addFactor(id, value);
  if (outward) dependencies.refuse(outward);
}
