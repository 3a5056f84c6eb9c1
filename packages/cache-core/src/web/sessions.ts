import type { IncomingMessage } from 'node:http';
import { isObject } from '../foundation/check.js';
import { type MaybePromise, then } from '../foundation/maybe.js';
import { processWide } from '../foundation/process-wide.js';
import { unwatched } from '../scope/request.js';
import type { Scope } from '../scope/scope.js';
import { canonical, digest } from '../storage/canonical.js';
import { type CredentialRules, credentialsOf, existingSessionIdOf, userIdOf } from './credentials.js';
import type { FactorSource } from './factors.js';
import { callKeyFunction } from './key-functions.js';

/** Returns who the visitor is, as plain data, or nothing for a visitor without a session. */
export type Identity<Req = IncomingMessage> = (req: Req) => unknown;

/**
 * The `varyBySession` functions by factor id. `undefined` if two with the same source gave different results.
 */
const identities = processWide(
  'identities',
  () => new WeakMap<FactorSource, Map<string, Identity | undefined>>(),
);
const ids = new WeakMap<Identity, string>();
const MAX_IDENTITIES = 1000;

export const isSessionFactor = (id: string): boolean => id === 'session' || id.startsWith('session:');

/** Whether the result of this scope is kept apart for each session. */
export const variesBySession = ({ dependencies: { factors } }: Scope): boolean =>
  factors.size > 0 && [...factors.keys()].some(isSessionFactor);

/** express-session's id, and the user's, since one session can change hands. */
export function expressSession(req: IncomingMessage & { sessionID?: unknown }): unknown {
  if (typeof req.sessionID !== 'string') return undefined;
  const user = userIdOf(req);
  return [req.sessionID, isObject(user) ? JSON.stringify(user) : user, req.headers.authorization];
}

/** express-session makes up an id for every request whose cookies name no live session. */
function hasNewSessionId(req: IncomingMessage & { sessionID?: unknown; sessionStore?: unknown }): boolean {
  return unwatched(
    () =>
      req.sessionStore !== undefined &&
      typeof req.sessionID === 'string' &&
      existingSessionIdOf(req) === undefined,
  );
}

/** The value of a session factor, or `undefined` for a request that has credentials but no session. */
export function readIdentity(
  identity: Identity,
  req: IncomingMessage,
  rules: CredentialRules | undefined,
): MaybePromise<string | undefined> {
  if (identity === expressSession && hasNewSessionId(req) && credentialsOf(req, rules)) return undefined;
  return then(callKeyFunction(identity, req), (who) => {
    if (who === undefined || who === null || who === false || who === '')
      return credentialsOf(req, rules) ? undefined : '';
    return digest(canonical(who, 'The result of "varyBySession"'));
  });
}

/** Derived from the function's source, so it is the same in every process that runs the same code. */
export function factorIdOf(identity: Identity): string {
  let id = ids.get(identity);
  if (!id) ids.set(identity, (id = `session:${digest(String(identity))}`));
  return id;
}

export function identityNamed(cache: FactorSource, id: string): Identity | undefined {
  return id === 'session' ? expressSession : identities.get(cache)?.get(id);
}

/**
 * A function that ignores its argument reads a closure, and would return this visitor for later requests too.
 */
function readsItsArgument(identity: Identity, req: IncomingMessage): MaybePromise<boolean> {
  let read = false;
  const watched = new Proxy(req, {
    get(target, name): unknown {
      read = true;
      return Reflect.get(target, name);
    },
  });
  return (
    identity.length > 0 &&
    then(
      callKeyFunction(() => identity(watched), req),
      () => read,
    )
  );
}

/**
 * Registers `identity` so that enclosing entries can run it for later requests, and returns whether that is
 * safe. `value` is its result for this request.
 */
export function shareIdentity(
  cache: FactorSource,
  identity: Identity,
  req: IncomingMessage,
  value: string,
  rules: CredentialRules | undefined,
): MaybePromise<boolean> {
  const known = identities.get(cache) ?? new Map<string, Identity | undefined>();
  identities.set(cache, known);
  const id = factorIdOf(identity);
  const first = known.get(id);
  if (first === identity) return true;
  if (first) {
    return then(readIdentity(first, req, rules), (again) => {
      if (again !== value) known.set(id, undefined);
      return again === value;
    });
  }
  if (known.has(id) || known.size >= MAX_IDENTITIES) return false;
  return then(readsItsArgument(identity, req), (safe) => {
    if (safe && !known.has(id)) known.set(id, identity);
    return safe;
  });
}
