import type { IncomingMessage } from 'node:http';
import { isObject } from '../foundation/check.js';
import { unwatched } from '../scope/request.js';
import { canonical, digest } from '../storage/canonical.js';
import {
  clientCertificateOf,
  credentialCookiesOf,
  credentialHeadersOf,
  credentialsOf,
  existingSessionIdOf,
  userIdOf,
} from './credentials.js';

// An ETag from `httpCache` has a separate part for the user, so a page hit can swap in the current user's.

const USER_PART = /(?<=^(?:W\/)?")u[^.]*\./;

/** The id of `req.user` as text, whatever class it has. */
export function userTextOf(req: IncomingMessage): string | undefined {
  return unwatched(() => {
    const id = userIdOf(req);
    if (id === undefined) return undefined;
    return isObject(id)
      ? JSON.stringify(id, (_, value: unknown) => (typeof value === 'bigint' ? String(value) : value))
      : canonical(id);
  });
}

/** The user's id or, failing that, what else a request with credentials is known by. */
export function visitorTextOf(req: IncomingMessage): string | undefined {
  const user = userTextOf(req);
  if (user !== undefined || !credentialsOf(req)) return user;
  const {
    user: member,
    userId,
    passport,
  } = unwatched(() => ({ ...(req as { session?: Record<string, unknown> }).session }));
  // One session can change hands. Without an id for it, the cookies stand for it.
  const session = existingSessionIdOf(req) ?? credentialCookiesOf(req);
  return unwatched(() =>
    JSON.stringify([session, member, userId, passport, credentialHeadersOf(req), clientCertificateOf(req)]),
  );
}

const userPart = (user: string | undefined): string =>
  user === undefined ? 'u.' : `u${digest(user).slice(0, 16)}.`;

export const tagForUser = (etag: string, user: string | undefined): string =>
  etag.replace('"', `"${userPart(user)}`);

/** A stored ETag as this request's user would have got it. One that names no user stays as it is. */
export const retagFor = (etag: string, req: IncomingMessage): string =>
  etag.replace(USER_PART, () => userPart(visitorTextOf(req)));
