import type { IncomingMessage } from 'node:http';
import { type MaybePromise, type Reason, type Refusal, then } from '@x/cache-core/internal';
import {
  checkObservable,
  credentialsOf,
  isEnabled,
  isRead,
  keepPrivate,
  UNOBSERVED,
} from '@x/cache-core/internal/web';
import type { PageRequest } from './page-request.js';
import type { Settings } from './settings.js';

const DISABLED: Refusal = { reason: 'disabled' };

/** Why the request may not use the cache, if it may not. */
export function bypassReason({ settings, req, res }: PageRequest): MaybePromise<Refusal | undefined> {
  if (!checkObservable(res, settings.core.events)) {
    if (!settings.options.shadow) keepPrivate(res);
    return UNOBSERVED;
  }
  const reason = reasonIn(settings, req);
  if (reason !== undefined) return { reason };
  if (settings.core.reach === 'none') return DISABLED;
  if (settings.options.enabled === undefined) return undefined;
  return then(isEnabled(settings.options, req), (enabled) => (enabled ? undefined : DISABLED));
}

function reasonIn(settings: Settings, req: IncomingMessage): Reason | undefined {
  if (!settings.methods.has(req.method ?? '')) return 'method';
  if (hasUnkeyedBody(settings, req)) return 'body';
  if (hasPrecondition(req)) return 'precondition';
  return settings.byHeaders || settings.allowsCredentials
    ? undefined
    : credentialsOf(req, settings.credentials);
}

/** A body that is not in the key could shape a page that others then get. */
function hasUnkeyedBody({ options }: Settings, req: IncomingMessage & { body?: unknown }): boolean {
  if (!hasBody(req)) return false;
  if (isRead(req.method)) return true;
  return typeof options.variations !== 'function' && !(req.readableEnded && req.body !== undefined);
}

function hasBody({ headers, stream }: IncomingMessage & { stream?: { endAfterHeaders?: boolean } }): boolean {
  // HTTP/2 needs no header to announce one.
  if (stream?.endAfterHeaders === false && headers['content-length'] === undefined) return true;
  return headers['transfer-encoding'] !== undefined || Number(headers['content-length'] ?? 0) > 0;
}

/** Only the handler may evaluate these (RFC 9111 §4.3.2). A resumed download relies on that. */
function hasPrecondition({ headers }: IncomingMessage): boolean {
  return headers['if-match'] !== undefined || headers['if-unmodified-since'] !== undefined;
}
