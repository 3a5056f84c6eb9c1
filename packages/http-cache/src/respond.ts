import type { ServerResponse } from 'node:http';
import {
  appHeader,
  beforeHeaders,
  type BrowserPolicy,
  browserPolicyOf,
  cspNonces,
  hasHoles,
  onFinalHeaders,
  setOwnHeader,
  userTextOf,
} from '@x/cache-core/internal/web';
import { forEncoding, withOwnPolicy } from './entity-tags.js';
import type { Validators } from './validators.js';

const describesResource = (status: number): boolean => (status >= 200 && status < 300) || status === 304;

/** Holes and nonces change with every response, and validators made beforehand know nothing of them. */
export const changesEachTime = (res: ServerResponse): boolean => hasHoles(res) || cspNonces(res).length > 0;

/**
 * The validators of the innermost `httpCache` that has any. Those of an outer one don't describe its
 * resource.
 */
const deciding = new WeakMap<ServerResponse, Validators>();

function setValidators(res: ServerResponse, { etag, lastModified }: Validators): void {
  if (etag) res.setHeader('ETag', etag);
  if (lastModified) res.setHeader('Last-Modified', lastModified);
}

export function sendNotModified(res: ServerResponse, validators: Validators): void {
  deciding.set(res, validators);
  setValidators(res, validators);
  res.statusCode = 304;
  res.end();
}

export function sendPreconditionFailed(res: ServerResponse): void {
  res.statusCode = 412;
  res.setHeader('Content-Type', 'text/plain; charset=utf-8');
  res.end('Precondition Failed');
}

const encodedTag = (res: ServerResponse, etag: string): string =>
  forEncoding(etag, String(res.getHeader('content-encoding') ?? 'identity'));

/** Puts the validators on the handler's response, if they turn out to describe it. */
export function attachValidators(
  res: ServerResponse,
  validators: Validators,
  policy: BrowserPolicy,
  onLateUser: () => void,
): void {
  if (!validators.etag && !validators.lastModified) return;
  deciding.set(res, validators);
  const user = userTextOf(res.req);
  beforeHeaders(res, () => {
    if (deciding.get(res) !== validators) return;
    if (res.statusCode >= 400) res.removeHeader('etag');
    if (!describesResource(res.statusCode) || changesEachTime(res)) return;
    if (userTextOf(res.req) !== user) return onLateUser();
    const ownPolicy = appHeader(res, 'cache-control') !== undefined || browserPolicyOf(res) !== policy;
    const etag = validators.etag && (ownPolicy ? withOwnPolicy(validators.etag) : validators.etag);
    setValidators(res, { ...validators, etag: etag && encodedTag(res, etag) });
    // Middleware that was mounted earlier, such as `compression()`, may still encode the body after this
    // hook.
    onFinalHeaders(res, () => {
      if (etag && res.getHeader('etag') === etag) setOwnHeader(res, 'ETag', encodedTag(res, etag));
    });
  });
}
