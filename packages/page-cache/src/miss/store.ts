import type { IncomingHttpHeaders } from 'node:http';
import { serialize } from 'node:v8';
import {
  type Address,
  asError,
  type BrowserPolicy,
  isPending,
  isRefusal,
  isSessionFactor,
  LIMITS,
  type MaybePromise,
  OUTDATED,
  type Refusal,
  requestKey,
  SUPERSEDED,
} from '@x/cache-core/internal';
import { lifetimeUnder } from '../by-headers/judge.js';
import { sharedMeta } from '../by-headers/stored.js';
import { decode, isCompressible, isDecodable } from '../compression/codings.js';
import { storedHeaders } from '../page/headers.js';
import { pageOf, type SharedTerms } from '../page/page.js';
import type { Fetch } from '../request/lookup.js';
import { isRead, type Settings } from '../settings.js';
import { retireIfOutdated } from '../stale/retire.js';
import type { Visit } from '../visit.js';
import type { Body } from './body.js';
import { type Head, type Headers, tokensOf } from './head.js';
import { holdsNonce } from './storability.js';

/** A whole response whose head allows it to be stored. */
export interface Recorded {
  readonly head: Head;
  /** The headers as they were sent. */
  readonly final: Headers;
  readonly nonces: readonly string[];
  readonly terms: SharedTerms | undefined;
  /** What `beforeCacheResponse` gave. */
  readonly data: MaybePromise<unknown>;
  readonly route: string;
  /** What an `httpCache` after the page cache chose. */
  readonly policy: BrowserPolicy | undefined;
  readonly body: Body;
  readonly requestHeaders: IncomingHttpHeaders;
}

const KEY_CHANGED: Refusal = {
  reason: 'factor-changed',
  warning:
    'A page is not stored, because what it varies by changed after the lookup. Mount the middleware that its ' +
    'factors and variations need, such as a body parser, before the cache',
};
/** Reasons that lie in the route rather than in one request. */
const LASTING = new Set(['private', 'no-store', 'no-cache', 'vary', 'stream', 'too-large', 'nonce']);

const BROKEN = new Set(['aborted', 'incomplete']);

/** A key that was made before its inputs were set would be the same for everyone. */
async function keyHasChanged({ settings, req }: Visit, { address }: Fetch): Promise<Refusal | undefined> {
  const { core, vary, credentials } = settings;
  for (const [id, value] of address.varied.factors) {
    if ((await address.readFactor(id)) === value) continue;
    return isSessionFactor(id) ? { reason: KEY_CHANGED.reason } : KEY_CHANGED;
  }
  // For a GET, variations may well read what routing changes, such as `req.params`.
  if (isRead(req.method)) return undefined;
  const again = await requestKey(core, vary, req, credentials);
  return isRefusal(again) || again.text !== address.varied.text ? KEY_CHANGED : undefined;
}

/** Makes the page vary by the request headers that `Vary` names, as they were at the lookup. */
export function applyVary(
  { headerFactor }: Settings,
  { address, scope }: Fetch,
  { head, final, requestHeaders }: Pick<Recorded, 'head' | 'final' | 'requestHeaders'>,
  byEncoding: boolean,
): Address {
  const named = [...tokensOf(head.headers.get('vary')), ...tokensOf(final.get('vary'))];
  const names = named
    .filter((name) => name !== 'accept-encoding')
    .concat(byEncoding ? 'accept-encoding' : []);
  for (const name of names) scope.basis.addFactor(`header:${name}`, headerFactor(requestHeaders, name));
  const readFactor: Address['readFactor'] = (id) =>
    id.startsWith('header:')
      ? headerFactor(requestHeaders, id.slice('header:'.length))
      : address.readFactor(id);
  return { ...address, readFactor };
}

async function save(visit: Visit, fetch: Fetch, recorded: Recorded): Promise<Refusal | undefined> {
  const { settings } = visit;
  const { core } = settings;
  const { head, body, nonces, route, policy, terms } = recorded;
  const { basis } = fetch.scope;
  const changed = await keyHasChanged(visit, fetch);
  const data = isPending(recorded.data) ? await core.refresher.bounded(recorded.data) : recorded.data;
  if (changed || data === false) return changed ?? { reason: 'cancelled' };

  // With `compression()` after the cache, the body comes encoded for this one visitor.
  const [coding, ...more] = tokensOf(head.headers.get('content-encoding')).filter(
    (each) => each !== 'identity',
  );
  const negotiates = settings.compress && isCompressible(head.headers);
  const isKnown = coding !== undefined && more.length === 0 && isDecodable(coding);
  const plain =
    isKnown && (negotiates || body.hasHoles || nonces.length > 0)
      ? await decode(coding, body.bytes(), settings.maxBodySize)
      : body.bytes();
  if (isRefusal(plain)) return plain;
  const decoded = plain !== body.bytes();
  const opaque = coding !== undefined && !decoded;

  const shell = body.shellOf(plain);
  if (isRefusal(shell)) return shell;
  if (shell.holes.length > LIMITS.holesPerResponse) return { reason: 'too-many-holes' };
  if (holdsNonce([...shell.texts, ...shell.holes.map(([, args]) => args)], nonces))
    return { reason: 'nonce' };
  for (const [name] of shell.holes) basis.holes.add(name);

  const handlerNegotiates =
    tokensOf(head.headers.get('vary')).includes('accept-encoding') &&
    !tokensOf(head.earlier.get('vary')).includes('accept-encoding');
  const address = applyVary(
    settings,
    fetch,
    recorded,
    opaque || (handlerNegotiates && !negotiates && !decoded),
  );
  const headers = storedHeaders(head, settings, { decoded, hasHoles: body.hasHoles });
  const page = pageOf(shell, {
    status: head.status,
    message: head.message,
    ...(terms ? sharedMeta(settings, head, headers, terms, body.length) : { headers }),
    negotiates: negotiates && !opaque,
    private: Boolean(settings.options.varyBySession) || [...basis.factors.keys()].some(isSessionFactor),
    data: data === undefined ? undefined : serialize(data).toString('base64'),
    route,
    policy,
  });
  const lifetime = terms ? lifetimeUnder(terms) : fetch.policy;
  const saved = await core.variants.save(address, fetch.found, fetch.scope, lifetime, page);
  return isRefusal(saved) ? saved : undefined;
}

/** Stores a response whose scope has closed. Answers why not, if not, and never rejects. */
export function store(visit: Visit, fetch: Fetch, recorded: Recorded): Promise<Refusal | undefined> {
  return save(visit, fetch, recorded).catch((thrown: unknown) => {
    const cause = asError(thrown);
    visit.settings.core.events.error(
      new Error(`Storing ${recorded.route} failed: ${cause.message}`, { cause }),
    );
    return { reason: 'error' };
  });
}

/** Reports how a miss ended, and lets those go on who waited for it. */
export function conclude(visit: Visit, fetch: Fetch, route: string, refusal: Refusal | undefined): void {
  const { core, unstorable } = visit.settings;
  const { lease, found, address } = fetch;
  visit.errand?.settle(
    refusal && BROKEN.has(refusal.reason) ? new Error('the response was broken off') : undefined,
  );
  if (!refusal) {
    unstorable.delete(address.key);
    core.events.count('set', visit.event(route));
    // It replaces an entry that was ended before its time.
    if (found.state === 'absent' && found.slot?.kind === 'entry' && Date.now() < found.slot.freshUntil)
      visit.noteNoHit(OUTDATED.reason);
    return lease.end({ kind: 'stored' });
  }
  retireIfOutdated(visit, found, refusal);
  if (refusal.warning) core.events.warn(refusal.reason, refusal.warning);
  if (LASTING.has(refusal.reason)) unstorable.add(address.key);
  visit.skipped('refuse', refusal.reason, route);
  const mayWorkNextTime = refusal === OUTDATED || refusal.reason === 'aborted';
  lease.end({ kind: refusal === SUPERSEDED ? 'stored' : mayWorkNextTime ? 'retry' : 'pass' });
}
