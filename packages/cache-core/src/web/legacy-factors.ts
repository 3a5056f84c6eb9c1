import type { IncomingMessage } from 'node:http';
import { unwatched } from '../scope/request.js';
import { canonical } from '../storage/canonical.js';
import { isLoggedIn } from './credentials.js';

// Release 0.1 stored variants under two kinds of factor that inputs have replaced. They are still read, so
// that its entries stay hits. Nothing new is stored under them.

const VISITOR = /^visitor:req\.((?:user|auth|session|sessionID|cookies|signedCookies)(?:\..*)?)$/;

/** The value of `logged-in`, or of a factor such as `visitor:req.user.role`. Nothing for any other id. */
export function legacyFactor(req: IncomingMessage, id: string): string | undefined {
  if (id === 'logged-in') return isLoggedIn(req) ? 'yes' : '';
  const keys = VISITOR.exec(id)?.[1]?.split('.');
  if (!keys) return undefined;
  let value: unknown = req;
  for (const key of keys) {
    if (Object(value) !== value) return 'none';
    value = unwatched(() => (value as Record<string, unknown>)[key]);
  }
  return Object(value) !== value && typeof value !== 'symbol' ? canonical([value]) : 'object';
}
