import type { IncomingMessage } from 'node:http';
import { unwatched } from './property-watcher.js';

/** The id of the request factor that tells guests from users. */
export const LOGGED_IN = 'logged-in';

interface Authenticated {
  user?: unknown;
  auth?: unknown;
  session?: { user?: unknown } | null;
}

/** Who is logged in, wherever the usual middleware keeps that. */
export function userOf(req: IncomingMessage): unknown {
  const from = req as Authenticated;
  return unwatched(() => from.user || from.auth || from.session?.user || undefined);
}

export function loggedInFactor(req: IncomingMessage): string {
  return userOf(req) === undefined ? '' : 'yes';
}
